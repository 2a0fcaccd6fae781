"""The whole cycle with bounded errors: start from anywhere, narrow, and start over when empty."""

import math
from collections import deque

import numpy as np

from ..arrays import Floats
from ..errors import BadMessage, Drops
from ..messages import SECOND, State
from .enclosure import FIXES, LANDMARKS, Enclosure, Tolerance
from .paving import is_in_pieces
from .targets import Targets
from .travel import Travel

ANYWHERE = np.array(((-3e6, 3e6), (-3e6, 3e6), (-math.pi, math.pi)))
KNOWN_HEADING = 2.0  # The width of its interval.
MOST_TARGETS = 40  # A measurement that may be of more says too little to be worth its time.
STRAYS, MOST_STRAYS = 30, 24  # Of so many without an id, so many may be of unmapped things.
ALARM, SEARCH_PAUSE = SECOND, SECOND
EMPTY = "no pose satisfies the measurements: one is false, or a bound is too tight"


def pose_box(pose: Floats, reaches: Floats) -> Floats:
    return np.column_stack((pose - reaches, pose + reaches))


class Observer:
    def __init__(
        self, targets: Targets | None, tolerance: Tolerance, limit: float, drops: Drops
    ) -> None:
        self._targets, self._tolerance, self._limit, self._drops = targets, tolerance, limit, drops
        self._emptied = self._searched = -math.inf
        self._doubt = "no measurement has come yet"
        self.restart()

    def restart(self, box: Floats | None = None) -> None:
        self.is_bounded = self.was_narrow = box is not None
        self.enclosure = Enclosure(ANYWHERE if box is None else box, self._tolerance)
        self._strays: deque[bool] = deque(maxlen=STRAYS)
        self._is_in_pieces = False

    def move(self, travel: Travel) -> None:
        self.enclosure.move(travel)

    def add_fix(self, stamp: int, rows: Floats) -> None:
        self._constrain(stamp, FIXES, [rows])

    def add_sectors(self, stamp: int, sectors: Floats, labels: Floats, is_echo: bool) -> None:
        if not (targets := self._targets):
            raise BadMessage("no map", "sightings and echoes need --map with a landmark file")
        known, measurements = targets.site.by_label, []
        for sector, label in zip(sectors, labels.tolist(), strict=True):
            if label in known:
                measurements.append(targets.rows(sector, np.array([known[label]], np.int32)))
            elif known and not math.isnan(label):
                self._doubt = f"a sighting has the id {label:.0f}, which is not on the map"
                self._drops.add(BadMessage("unknown id", self._doubt))
            elif (rows := self._unlabelled(targets, sector, is_echo)) is not None:
                measurements.append(rows)
        if sum(self._strays) > MOST_STRAYS:
            self._give_up(stamp)
        elif measurements:
            self._constrain(stamp, LANDMARKS, measurements)

    def verdict(self, stamp: int, reach: float) -> tuple[State, str]:
        """`reach` is how far the set extends from the pose."""
        heading = self.enclosure.box[2].tolist()
        if abs(stamp - self._emptied) < ALARM:
            return "lost", EMPTY
        if not self.is_bounded:
            doubt = self._doubt
        elif self._is_in_pieces:
            doubt = "several places satisfy the measurements"
        elif reach > self._limit:
            doubt = "the set reaches further than 'alert_limit'"
        elif heading[1] - heading[0] > KNOWN_HEADING:
            doubt = "the measurements do not fix the heading"
        else:
            self.was_narrow = True
            return "tracking", "the set holds the pose, if the errors are within their bounds"
        if self.was_narrow:
            return "degraded", doubt
        return ("lost" if self._emptied > -math.inf else "initializing"), doubt

    def _unlabelled(self, targets: Targets, sector: Floats, is_echo: bool) -> Floats | None:
        rows = targets.possible(sector, self.enclosure.boxes, self.enclosure.box, is_echo)
        if rows is None or len(rows) > MOST_TARGETS:
            self._doubt = "without ids, a map of this size needs a start pose"
            return None
        self._strays.append(not len(rows))
        if not len(rows):
            self._drops.add(
                BadMessage("not on the map", "something was seen where the map has nothing")
            )
            return None
        return rows

    def _constrain(self, stamp: int, kind: int, measurements: list[Floats]) -> None:
        is_thorough = not self.was_narrow and kind == LANDMARKS
        if is_thorough := is_thorough and abs(stamp - self._searched) >= SEARCH_PAUSE:
            self._searched = stamp
        if not self.enclosure.constrain(kind, measurements, is_thorough):
            self._give_up(stamp)
            return
        self._is_in_pieces = is_in_pieces(self.enclosure.boxes)
        self.is_bounded = bool(np.ptp(self.enclosure.box[:2], axis=1).max() < ANYWHERE[0, 1] / 100)
        if not self.is_bounded:
            self._doubt = "the measurements do not bound the pose yet"

    def _give_up(self, stamp: int) -> None:
        self._emptied = stamp
        self._drops.note("inconsistency", EMPTY)
        self.restart()
