"""The hypotheses from step to step, and the pose that they agree on."""

import math

import numpy as np

from ..arrays import Floats
from .confidence import verdict
from .course import Step, advance, unplaced
from .graph import OFF_MAP
from .hypotheses import GATE, GATE_SIGMAS, Hypotheses, branch
from .network import Network
from .trellis import Moment, Trellis

MAP_LENGTH = 500.0  # Over which the map's offset changes.
AGREEMENT, AGREED_WITHIN = 0.95, 2.0  # The share of the chances, and the metres.
FURTHEST_SEARCH = 300.0


class Matcher:
    def __init__(self, network: Network, map_sigma: float) -> None:
        self._network, self._map_sigma = network, map_sigma
        blank = np.zeros(1), np.zeros(1), np.zeros(1)
        self.hypotheses = Hypotheses(np.array([OFF_MAP]), *blank, *unplaced(map_sigma))
        self.edge, self.confidence, self.is_ambiguous = OFF_MAP, 0.0, False
        self._agreed = unplaced(map_sigma)  # It dead-reckons while the hypotheses differ.
        self._doubt = np.zeros((2, 2))  # Their spread about it.
        self._trellis = Trellis()
        self._is_first = True

    @property
    def place(self) -> complex:
        """The best hypothesis's."""
        return complex(self.hypotheses.states.item(0), self.hypotheses.states.item(1))

    def take(self, stamp: int, step: Step) -> None:
        old, graph = self.hypotheses, self._network.graph
        advance(old.states, old.covariances, step, self._map_sigma, MAP_LENGTH)
        variance = old.covariances.item(0, 0, 0) + old.covariances.item(0, 1, 1)
        sigma = math.sqrt(variance) + self._map_sigma
        nearby = self._network.near(self.place, min(GATE + GATE_SIGMAS * sigma, FURTHEST_SEARCH))
        kept, heirs, moves = branch(graph, nearby, old, step, self._map_sigma, self._is_first)
        self.hypotheses = new = Hypotheses._make([column.take(kept, 0) for column in heirs])
        new.scores[:] -= new.scores.item(0)
        place, spread = self.place, new.covariances[0]
        if not step.is_reckoned:
            place, spread = complex(*step.pose[:2].tolist()), step.covariance
        sigma = math.sqrt((spread.item(0, 0) + spread.item(1, 1)) / 2 + self._map_sigma**2)
        moment = Moment(new.edges, new.scores, place, sigma)
        self._trellis.add(stamp, moment, moves.take(kept, 0))
        self.edge, self.confidence = verdict(graph, *moment)
        self._is_first = False
        if not step.white:  # With raw fixes there is no dead reckoning to prepare for.
            self._agree(step)

    def match(self, stamp: int) -> tuple[int, float]:
        """The edge and the confidence at an earlier time, with hindsight."""
        return verdict(self._network.graph, *self._trellis.at(stamp))

    def estimate(self, step: Step) -> tuple[Floats, Floats]:
        """The pose and its covariance after a step that is not over yet."""
        states, covariances = (each.copy() for each in self._agreed)
        advance(states, covariances, step, self._map_sigma, MAP_LENGTH)
        covariances[0, :2, :2] += self._doubt
        return states[0, :3], covariances[0, :3, :3].copy()

    def _agree(self, step: Step) -> None:
        """The map corrects the pose only when it does not matter which hypothesis is right."""
        _, _, scores, debts, states, covariances = self.hypotheses
        chances, places = np.exp(scores) * (debts == 0), states[:, :2]
        chances /= chances.sum()
        is_close = np.hypot(*(places - places[0]).T) < AGREED_WITHIN
        self.is_ambiguous = bool(chances @ is_close < AGREEMENT)
        if self.is_ambiguous:
            advance(*self._agreed, step, self._map_sigma, MAP_LENGTH)
        else:
            self._agreed = states[:1].copy(), covariances[:1].copy()
        offsets = places - self._agreed[0][0, :2]
        self._doubt = (chances * offsets.T) @ offsets
