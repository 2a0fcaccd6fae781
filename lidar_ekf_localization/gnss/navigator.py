"""Keeping the estimate at the present, while fixes come in about the past."""

import math
from collections import deque
from typing import NamedTuple

from ..arrays import Floats
from ..errors import BadMessage, Drops
from ..messages import HUGE_VARIANCE, SECOND, Odometry, Vector
from .model import (
    ALIGNED,
    COS,
    CURVATURE,
    CURVING,
    END,
    FREE,
    RATE_OFFSET,
    SPEED,
    START,
    calibrated_twist,
)
from .steps import GyroBias, Steps
from .switch import Switch

ODOMETRY_SILENCE = 5 * SECOND // 2  # Of fixes without odometry, until they go on alone.
LONGEST_LEAD = 10 * SECOND


class Reading(NamedTuple):
    """A fix in the plane, or the reason why there is none."""

    stamp: int
    position: Floats | None = None
    covariance: Floats | None = None
    problem: str = ""


class Navigator:
    """The switch's tracks stay at the latest fix. A copy of the best one runs ahead."""

    def __init__(
        self, stamp: int, switch: Switch, wait: float, history: float, drops: Drops
    ) -> None:
        self.switch = switch
        self.steps = Steps(stamp)
        self.present = switch.best.copy()
        self.has_odometry = self.had_wheels = self.had_heading = False
        self._wait, self._history, self._drops = round(wait * SECOND), history, drops
        self._pending: deque[Reading] = deque()
        self._odometry: Odometry | None = None
        self._odometry_period, self._yaw = 0, 0.0
        self._alone_since: int | None = None

    def add_odometry(self, odometry: Odometry, bias: GyroBias | None) -> None:
        previous, self._odometry = self._odometry, odometry
        if odometry.stamp < self.steps.stamp:
            lag = (self.steps.stamp - odometry.stamp) / SECOND
            raise BadMessage("late odometry", f"the odometry is {lag:.3f} s behind the fixes")
        self.has_odometry, self._alone_since = True, None
        self._odometry_period = odometry.stamp - previous.stamp if previous else 0
        self._make_room()
        self.steps.add(previous, odometry, bias)
        self.had_wheels = self.had_wheels or self.steps.has_wheels
        self._catch_up(odometry.stamp - self._wait)

    def add_reading(self, reading: Reading) -> bool:
        """Whether the present has moved on to it, as happens without odometry."""
        lead = reading.stamp - self.steps.stamp
        if self._alone_since is None:
            self._alone_since = reading.stamp
        if reading.stamp - self._alone_since > max(ODOMETRY_SILENCE, 3 * self._odometry_period):
            self.has_odometry = False
        if -lead / SECOND > self._history:
            detail = f"a fix is {-lead / SECOND:.3f} s behind the odometry, which is over 'history'"
            raise BadMessage("late fix", detail)
        if self.has_odometry and lead > LONGEST_LEAD:
            raise BadMessage("early fix", f"a fix is {lead / SECOND:.3f} s ahead of the odometry")
        self._pending.append(reading)
        if self.has_odometry or lead < 0:
            return False
        self._make_room()
        self.steps.add_unmeasured(reading.stamp)
        self._catch_up(reading.stamp)
        return True

    def estimate(self) -> tuple[Floats, Floats]:
        """The base's pose at present, and its covariance."""
        pose, covariance = self.present.pose(self.switch.noise.variance)
        if self.present.regime == FREE and covariance[2, 2] >= 1.0:
            pose[2] = self._yaw  # At rest, the velocity points anywhere.
        self._yaw = pose.item(2)
        for axis in (0, 1):
            covariance[axis, axis] += self.switch.noise.lasting_variance
        return pose, covariance

    def twist(self) -> tuple[Vector, Vector]:
        """Over the latest step, with its variances. Those are huge unless wheels measured it."""
        track, table = self.present, self.steps.table
        if track.regime != FREE and self.steps.has_wheels:
            forward, left, turn, *variances = calibrated_twist(track.state, table[-1])
            return (forward, left, turn), (variances[0], variances[1], variances[2])
        speed = math.hypot(*track.state[COS:SPEED]) if track.regime == FREE else track.state[SPEED]
        return (float(speed), 0.0, 0.0), (HUGE_VARIANCE,) * 3

    def yaw_rate_sigma(self) -> float:
        """Of what the calibrations leave of the odometry's error, going straight on as now."""
        if not len(self.steps.table):
            return math.sqrt(self.present.covariance.item(RATE_OFFSET, RATE_OFFSET))
        step, spread = self.steps.table[-1].tolist(), self.present.covariance.item
        speed = step[CURVING] / (step[END] - step[START])
        variance = spread(RATE_OFFSET, RATE_OFFSET) + 2 * speed * spread(RATE_OFFSET, CURVATURE)
        return math.sqrt(max(variance + speed * speed * spread(CURVATURE, CURVATURE), 0.0))

    def vouches_for(self, stamp: int) -> bool:
        """Whether the odometry shows that it is about this time."""
        return self.has_odometry and abs(stamp - self.steps.stamp) < SECOND

    def rewind(self) -> None:
        """Start the present over from the switch's tracks, after a change to them."""
        self.present = self.switch.best.copy()

    def _catch_up(self, until: int) -> None:
        steps, switch = self.steps, self.switch
        while self._pending and self._pending[0].stamp <= until:
            stamp, position, covariance, problem = self._pending.popleft()
            if position is None or covariance is None:
                switch.miss(problem)
            else:
                switch.take(steps, max(steps.time(stamp), switch.track.time), position, covariance)
                self.rewind()
        switch.check_age(steps.now)
        self.present.advance(steps, steps.now)
        self.had_heading = self.had_heading or self.present.regime == ALIGNED

    def _make_room(self) -> None:
        if self.steps.is_full:
            oldest = self.steps.time(self._pending[0].stamp) if self._pending else math.inf
            oldest = min(oldest, self.steps.now - self._history)
            for track in self.switch.tracks:
                track.advance(self.steps, oldest)
            self.steps.drop_until(oldest)
