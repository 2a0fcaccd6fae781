"""Several lidars as one: the scans of one set the pace, and take the others' along."""

from collections import Counter, deque

import numpy as np

from ..arrays import Floats, Singles
from ..messages import SECOND, Cloud, LaserScan

TAKEOVER = 4  # Scans of another lidar since the leader's last.
OLDEST, NEWEST = 3 * SECOND // 10, SECOND // 50  # Of a scan that is taken along.
KEPT = 60
SILENCE, REGULAR = 2 * SECOND, 10  # The second is in scans.


class LeadingLidar:
    """The first to speak, until it falls silent or another proves much faster."""

    def __init__(self) -> None:
        self._frame: str | None = None
        self._since: Counter[str] = Counter()

    def hear(self, frame: str) -> bool:
        """Whether this scan leads."""
        if self._frame not in (frame, None):
            self._since[frame] += 1
            if self._since[frame] < TAKEOVER:
                return False
        self._frame = frame
        self._since.clear()
        return True


class RollCall:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._stamps: dict[str, int] = {}

    def absent(self, scan: LaserScan | Cloud) -> list[str]:
        """The lidars that used to speak, and by this scan's stamp no longer do."""
        self._counts[scan.frame] += 1
        self._stamps[scan.frame] = scan.stamp
        late = (frame for frame, stamp in self._stamps.items() if scan.stamp - stamp > SILENCE)
        return [frame for frame in late if self._counts[frame] >= REGULAR]


class Followers:
    def __init__(self) -> None:
        self._waiting: deque[LaserScan | Cloud] = deque()

    def add(self, scan: LaserScan | Cloud) -> LaserScan | Cloud | None:
        """Returns one that has waited in vain, if there is no more room."""
        self._waiting.append(scan)
        return self._waiting.popleft() if len(self._waiting) > KEPT else None

    def take(self, leader: LaserScan | Cloud) -> list[LaserScan | Cloud]:
        """The newest of each other lidar that is about as old. None is given twice."""
        taken = {}
        for _ in range(len(self._waiting)):
            scan = self._waiting.popleft()
            if not -NEWEST <= leader.stamp - scan.stamp <= OLDEST:
                self._waiting.append(scan)
            elif scan.frame != leader.frame:
                taken[scan.frame] = scan
        return [taken[frame] for frame in sorted(taken)]


def merged(points: Singles, others: Singles, motion: Floats) -> Singles:
    """`others` were taken from a base at `motion`. A missing intensity is zero."""
    both = np.zeros((len(points) + len(others), max(points.shape[1], others.shape[1])), np.float32)
    both[: len(points), : points.shape[1]] = points
    moved, (c, s) = both[len(points) :], (np.cos(motion[2]), np.sin(motion[2]))
    moved[:, : others.shape[1]] = others
    for columns in (slice(0, 2), slice(3, 5)):
        moved[:, columns] = others[:, columns] @ np.array(((c, s), (-s, c))) + motion[:2]
    return both
