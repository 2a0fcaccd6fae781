"""What the wheels say of one interval, and whether that is motion at all."""

from collections.abc import Sequence
from typing import NamedTuple

LONGEST_STEP = 5.0  # Seconds. Speeds further apart say nothing of the motion in between.
MAX_YAW_RATE = 35.0  # The range of a fast gyro.
# What a wheel may do beyond keeping its speed: in m, m/s and m/s², or the same in radians.
JUMP_DISTANCE, JUMP_SPEED, JUMP_ACCELERATION = 0.05, 3.0, 10.0


class WheelStep(NamedTuple):
    """What the wheels say of the time since their last reading. The first has no seconds."""

    stamp: int
    seconds: float = 0.0
    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0
    has_slipped: bool = False  # The wheels disagree among themselves.
    is_sampled: bool = False  # From speeds at its two ends, where counts would be exact.
    speed_variance: float = 0.0  # As reported, or zero.
    yaw_rate_variance: float = 0.0


class JumpGuard:
    """Tells a counter that wraps round or restarts from one that counts motion."""

    def __init__(self, limits: Sequence[float]) -> None:
        self._limits = limits
        # The last few steps together, since single stamps may come in bursts.
        self._changes, self._seconds = [0.0] * len(limits), 0.0
        self._refused: tuple[Sequence[float], float] | None = None

    def expected(self, seconds: float) -> list[float]:
        share = seconds / self._seconds if self._seconds else 0.0
        return [share * change for change in self._changes]

    def accepts(self, changes: Sequence[float], seconds: float, period: float) -> bool:
        """If not, `expected` is the better guess."""
        span = max(seconds, period)
        refused, self._refused = self._refused, None
        for change, limit in zip(changes, self._limits, strict=True):
            if not abs(change) <= limit * span:
                return False
        if self._seconds and not _follows(changes, seconds, span, self._changes, self._seconds):
            if not (refused and _follows(changes, seconds, span, *refused)):
                self._refused = changes, span
                return False
            self._changes, self._seconds = [0.0] * len(changes), 0.0  # Twice is a new speed.
        self._changes = [old / 2 + new for old, new in zip(self._changes, changes, strict=True)]
        self._seconds = self._seconds / 2 + seconds
        return True


def _follows(
    changes: Sequence[float], seconds: float, span: float, earlier: Sequence[float], took: float
) -> bool:
    slack = JUMP_DISTANCE + (JUMP_SPEED + JUMP_ACCELERATION * span / 2) * span
    for change, before in zip(changes, earlier, strict=True):
        if abs(change - before * seconds / took) > slack + abs(before) * span / took:
            return False
    return True
