"""Whether what does not fit is the pose's fault, or one landmark's."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

RECENT = 40  # Labelled sightings.
PERSISTENT, MOVED_AFTER = 3, 15  # Misfits in a row.
WITNESSES = 2  # Other landmarks that must fit meanwhile, to clear the pose.
MAJORITY = 4  # With so many, a search could only bend the calibration round the odd one.
RATE, SLOW_RATE = 0.04, 0.002  # Per feature without an id.
DOUBTFUL, LOST, FOUND = 0.5, 0.25, 0.7  # Shares of the usual agreement.


@dataclass
class Suspicion:
    streak: int = 0
    witnesses: set[int] = field(default_factory=set)


class Health:
    def __init__(self) -> None:
        self.suspects: dict[int, Suspicion] = {}
        self.is_lost = False
        self._recent: deque[int] = deque(maxlen=RECENT)
        self.agreement = self._usual = 0.8
        self._pairing = 1.0

    @property
    def is_doubtful(self) -> bool:
        """Whether a search for another pose is worth its time."""
        is_strange = self._pairing < LOST * self._usual
        wrong, fitting = len(self.misfitting()), len(set(self._recent) - self.suspects.keys())
        is_outvoted = fitting >= max(MAJORITY, 2 * wrong)
        return self.is_lost or self.is_unfit or is_strange or (wrong > 0 and not is_outvoted)

    @property
    def is_unfit(self) -> bool:
        return self.agreement < DOUBTFUL * self._usual

    def persistent(self) -> list[int]:
        return [k for k, suspicion in self.suspects.items() if suspicion.streak >= PERSISTENT]

    def misfitting(self) -> list[int]:
        """The beacons in view that keep disagreeing."""
        return [k for k in self.persistent() if k in self._recent]

    def note(self, fitting: list[int], misfitting: list[int]) -> None:
        """Landmarks that were seen where expected, and seen elsewhere."""
        for k in fitting:
            self.suspects.pop(k, None)
        for k in misfitting:
            self.suspects.setdefault(k, Suspicion()).streak += 1
            self.suspects[k].witnesses.update(fitting)
        for k in self._recent if self.suspects and fitting else ():
            if k in self.suspects:
                self.suspects[k].witnesses.update(fitting)

    def note_labelled(self, beacons: list[int]) -> None:
        self._recent += beacons
        wrong = len(self.misfitting())
        if wrong > 1 and 2 * wrong > len(set(self._recent)):
            self.is_lost = True
        elif not self.suspects.keys() & self._recent:
            self.is_lost = False

    def note_unlabelled(self, paired: int, unpaired: int, missed: int) -> None:
        """An unpaired feature speaks against the pose only if a landmark in view was missed."""
        self._pairing += _weight(paired + unpaired, RATE) * (
            paired / max(paired + unpaired, 1) - self._pairing
        )
        if total := paired + min(unpaired, missed):
            self.agreement += _weight(total, RATE) * (paired / total - self.agreement)
        if self.agreement > FOUND * self._usual:
            self.is_lost = False
            self._usual += _weight(total, SLOW_RATE) * (max(self.agreement, 0.5) - self._usual)
        self.is_lost |= self.agreement < LOST * self._usual

    def moved(self, misfitting: Iterable[int]) -> list[int]:
        """Those that go on disagreeing while the others bear the pose out. Each is told once."""
        ripe = [
            k
            for k in misfitting
            if self.suspects[k].streak >= MOVED_AFTER
            and len(self.suspects[k].witnesses - self.suspects.keys())
            >= max(WITNESSES, len(self.misfitting()))
        ]
        for k in ripe:
            del self.suspects[k]
        return ripe


def _weight(count: int, rate: float) -> float:
    """One crowded scan counts as a few features only."""
    return rate * min(count, 5)
