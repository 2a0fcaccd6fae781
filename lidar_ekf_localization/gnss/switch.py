"""The switch between GNSS and dead reckoning (Chemali et al. 2015, §3), with hysteresis.

The paper does not say how it decides. Here a doubtful fix never touches the estimate: it goes to a
candidate, which replaces the estimate once further fixes have borne it out.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Floats
from ..errors import BadMessage, Drops
from .fix_noise import FixNoise
from .model import FREE
from .steps import Steps
from .track import Observation, Track, Tuning

SHORTEST_DISSENT = 1.5  # Seconds for which fixes must agree on another place.
MISSED_PERIODS = 2.5


class Rules(NamedTuple):
    gate: float  # On the squared Mahalanobis distance.
    confirmations: int
    timeout: float
    longest_rejection: float


@dataclass
class Candidate:
    track: Track
    since: float
    is_dissenting: bool  # It started afresh, from a fix that contradicts the estimate.
    fixes: int = 1


class Switch:
    def __init__(self, track: Track, rules: Rules, noise: FixNoise, drops: Drops) -> None:
        self.track = track
        self.is_on = False
        self.was_on = False
        self.reason = "no fix yet"
        self.noise = noise
        self._rules, self._drops = rules, drops
        self._candidate: Candidate | None = None
        self._misses = 0
        self._intervals: deque[float] = deque([1.0], maxlen=9)
        self._timeout = max(rules.timeout, MISSED_PERIODS)
        self._last_fix: float | None = None
        self._agreed_since = self._defended_until = 0.0
        self._used_at = 0.0

    @property
    def tracks(self) -> list[Track]:
        return [self.track, self._candidate.track] if self._candidate else [self.track]

    @property
    def best(self) -> Track:
        """A candidate is shown early where there is no dead reckoning worth keeping."""
        candidate = self._candidate
        if (
            candidate
            and not candidate.is_dissenting
            and (not self.was_on or self.track.regime == FREE)
        ):
            return candidate.track
        return self.track

    @property
    def has_fix(self) -> bool:
        return self._last_fix is not None

    def place_antenna(self, antenna: complex, tuning: Tuning) -> None:
        for track in self.tracks:
            track.place_antenna(antenna, tuning, track is self.track and not self.was_on)

    def check_age(self, now: float) -> None:
        if self.is_on and now - self._used_at > self._timeout:
            self.is_on = False
            self.reason = self.reason if self._misses else "the fixes have stopped"

    def miss(self, reason: str) -> None:
        """The receiver spoke, but gave nothing to use."""
        self._misses += 1
        self.reason = reason
        if self._misses >= self._rules.confirmations:
            self.is_on = False

    def take(self, steps: Steps, time: float, position: Floats, reported: Floats) -> None:
        if not self.was_on:
            self.track.guess(position)
        self._follow_rate(time)
        kept = self.noise.rescale_drift(reported)
        for track in self.tracks:
            track.advance(steps, time)
            if kept < 1.0:
                track.fade_drift(kept)
        fix = Observation(time, position, self.noise.white(reported), self.noise.drift)
        innovation, distance = self.track.judge(fix)
        self.noise.observe(time, self.best.judge(fix)[0], reported)
        agrees = distance < self._rules.gate or self.track.explain(fix, innovation, not self.is_on)
        if agrees and self.is_on:
            self._discard_candidate()
            self.track.correct(fix)
            self._use(time, steps.now)
        else:
            self._doubt(fix, abs(innovation), agrees, steps.now)
        self.noise.leave(time, self.best.judge(fix)[0])

    def _doubt(self, fix: Observation, offset: float, agrees: bool, now: float) -> None:
        rules, candidate = self._rules, self._candidate
        continues = candidate is not None and candidate.track.judge(fix)[1] < rules.gate
        if candidate and continues and not (agrees and candidate.is_dissenting):
            candidate.track.correct(fix)
            candidate.fixes += 1
        else:
            self._discard_candidate()
            if agrees:
                candidate = Candidate(self.track.copy(), fix.time, False)
                candidate.track.correct(fix)
            else:
                candidate = Candidate(self.track.restarted(fix), fix.time, True)
            self._candidate = candidate
        has_lasted = (
            fix.time - candidate.since >= SHORTEST_DISSENT and fix.time >= self._defended_until
        )
        if candidate.fixes >= rules.confirmations and (has_lasted or not candidate.is_dissenting):
            self._adopt(candidate, offset, fix.time, now)
        elif not candidate.is_dissenting:
            self.reason = "waiting for the next fixes to bear this one out"
        else:
            detail = f"a fix lies {offset:.1f} m from the estimate, more than their noise explains"
            self._drops.add(BadMessage("outlier", detail))
            self.miss("the fixes contradict dead reckoning")

    def _adopt(self, candidate: Candidate, offset: float, time: float, now: float) -> None:
        if candidate.is_dissenting:
            candidate.track.recall_heading(self.track, self._rules.gate)
            detail = f"the fixes kept to a place {offset:.1f} m away, and the estimate went there"
            self._drops.note("restart from fixes", detail)
        self.track, self._candidate = candidate.track, None
        self._agreed_since = time
        self.is_on = self.was_on = True
        self._use(time, now)

    def _use(self, time: float, now: float) -> None:
        """The estimate will be defended for as long as fixes have now been agreeing with it."""
        self._defended_until = time + min(time - self._agreed_since, self._rules.longest_rejection)
        self._used_at, self._misses = now, 0

    def _discard_candidate(self) -> None:
        candidate, self._candidate = self._candidate, None
        if candidate and not candidate.is_dissenting:
            for _ in range(candidate.fixes):
                detail = "the next fix did not bear out one that came after a gap"
                self._drops.add(BadMessage("unconfirmed fix", detail))

    def _follow_rate(self, time: float) -> None:
        if self._last_fix is not None:
            if time - self._last_fix > self._timeout:
                self._defended_until = time  # After a gap, the fixes have the better claim.
            self._intervals.append(time - self._last_fix)
            period = sorted(self._intervals)[len(self._intervals) // 3]
            self._timeout = max(self._rules.timeout, MISSED_PERIODS * period)
        self._last_fix = time
