"""One step of the hypotheses along the road graph. Each is an edge with a filter of its own.

Of those that reach the same edge only the likeliest goes on, as in Viterbi's algorithm.
Scores are logarithms of odds against being off the map.

Any straight road fits a straight drive. So one that dead reckoning joins from off the map starts
with a debt, which grows with the uncertainty and is paid by following the road's turns. Until then
it cannot beat the hypothesis "off the map", nor pass its pose on to that.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from .course import Step
from .fit import FIT, fit_to_edge, on_map
from .graph import OFF_MAP, Indices, RoadGraph, explore, foot
from .reckoning import MAP_X, MAP_Y, SIZE, X, Y, carry

MOST, SLOTS, MOST_EXPLORED = 24, 96, 400
BEAM = 16.0  # One that is further behind the best is dropped.
# The costs of what the graph does not foresee.
LEAVING, JOINING, JUMPING, TURNING_ROUND = 8.0, 5.0, 11.0, 5.0
DETOUR, DETOUR_SHARE = 4.0, 0.1  # The usual gap between the way by road and the way driven.
GATE, GATE_SIGMAS = 25.0, 5.0
LONG_GAP = 300.0  # Metres, after which the graph says little of where the vehicle has got to.
# A debt is in metres of straight road, which counts for less the larger the debt is. Turns cannot
# pay the last of it, as they fit loosely.
LEAST_DEBT, SMALL_DEBT, PAID_PER_RADIAN = 40.0, 100.0, 120.0
SURE_WITHIN, DEBT_PER_METRE, DEBT_PER_MISFIT = 3.0, 15.0, 20.0  # Of uncertainty, and of score.


class Hypotheses(NamedTuple):
    edges: Indices
    alongs: Floats
    scores: Floats
    debts: Floats
    states: Floats
    covariances: Floats


@kernel
def _options(
    graph: RoadGraph, edge: int, along: float, point: complex, sigma: float, distance: float
) -> list[tuple[int, float, bool]]:
    """The edges near a point to which the graph leads, each with its cost. None is a jump."""
    options = [(OFF_MAP, 0.0 if edge == OFF_MAP else LEAVING, False)]
    if edge != OFF_MAP:
        reach, slack = 2.0 * distance + 10.0 + 3.0 * sigma, DETOUR + DETOUR_SHARE * distance
        edges, _, starts, costs = explore(graph, edge, along, reach, MOST_EXPLORED, False)
        for k in range(len(edges)):
            there, apart = foot(graph, edges[k], point)
            if apart < GATE + GATE_SIGMAS * sigma:
                detour = abs(starts[k] + there - distance) / (slack + sigma / 2)
                options.append((edges[k], costs[k] + max(detour - 0.5, 0.0), False))
        options.append((edge ^ 1, TURNING_ROUND, False))
    return options


@kernel
def _sigma_on_map(covariance: Floats) -> float:
    east = covariance[X, X] + 2 * covariance[X, MAP_X] + covariance[MAP_X, MAP_X]
    north = covariance[Y, Y] + 2 * covariance[Y, MAP_Y] + covariance[MAP_Y, MAP_Y]
    return math.sqrt(max(east, north, 0.0))


@kernel
def _debt_after(debt: float, step: Step, is_jump: bool, sigma: float, fit: float) -> float:
    if not step.is_reckoned:
        return 0.0
    if is_jump:
        excess = max(sigma - SURE_WITHIN, 0.0)
        return max(debt, LEAST_DEBT + DEBT_PER_METRE * excess)
    if fit < 0.0:
        return debt - DEBT_PER_MISFIT * fit if debt > 0.0 else 0.0
    debt = max(debt - PAID_PER_RADIAN * abs(step.turn), min(debt, LEAST_DEBT))
    return max(debt - step.distance * SMALL_DEBT / max(debt, SMALL_DEBT), 0.0)


@kernel
def _slot_for(heirs: Hypotheses, moves: Floats, edge: int, score: float) -> int:
    """The edge's own, a free one, or that of the worst if this is better. Else -1."""
    worst = 1
    for slot in range(SLOTS):
        if heirs.edges[slot] == edge or (slot > 0 and heirs.scores[slot] == -np.inf):
            return slot
        if slot > 0 and heirs.scores[slot] < heirs.scores[worst]:
            worst = slot
    if heirs.scores[worst] >= score:
        return -1
    for k in range(MOST):
        moves[worst, k] = -np.inf
    return worst


@kernel
def _survivors(heirs: Hypotheses, moves: Floats) -> Indices:
    """Their slots, the best first. Slot 0, off the map, is always among them."""
    lift = 0.0
    for slot in range(1, SLOTS):
        if heirs.debts[slot] > 0.0:
            lift = max(lift, heirs.scores[slot] - heirs.scores[0] + 1e-3)
    heirs.scores[0] += lift
    for k in range(MOST):
        moves[0, k] += lift
    kept, left, count, has_off_map = np.zeros(MOST, np.intp), heirs.scores.copy(), 0, False
    while count < MOST - (not has_off_map):
        slot = int(np.argmax(left))
        if count and not left[slot] > heirs.scores[kept[0]] - BEAM:
            break
        kept[count], left[slot], has_off_map = slot, -np.inf, has_off_map or slot == 0
        count += 1
    return kept[: count + (not has_off_map)]


@kernel
def branch(
    graph: RoadGraph, nearby: Indices, old: Hypotheses, step: Step, map_sigma: float, is_first: bool
) -> tuple[Indices, Hypotheses, Floats]:
    """From hypotheses that have been advanced by the step to their heirs, which have a slot each.

    Returns the slots to keep, the heirs, and what the step to each slot from each old one scores.
    """
    states, covariances = np.empty((SLOTS, SIZE)), np.empty((SLOTS, SIZE, SIZE))
    scores, moves = np.full(SLOTS, -np.inf), np.full((SLOTS, MOST), -np.inf)
    edges, alongs, debts = np.full(SLOTS, OFF_MAP), np.zeros(SLOTS), np.zeros(SLOTS)
    heirs = Hypotheses(edges, alongs, scores, debts, states, covariances)
    ease, best = 0.0 if is_first else 1.0 / (1.0 + (step.distance / LONG_GAP) ** 2), -np.inf
    for k in range(len(old.edges)):
        point, sigma = on_map(old.states[k]), _sigma_on_map(old.covariances[k])
        options = _options(graph, old.edges[k], old.alongs[k], point, sigma, step.distance)
        jump = ease * (JOINING if old.edges[k] == OFF_MAP else JUMPING)
        for segment in nearby if old.edges[k] == OFF_MAP or k == 0 else nearby[:0]:
            if foot(graph, 2 * segment, point)[1] < GATE + GATE_SIGMAS * sigma:
                options.append((2 * segment, jump, True))
                options.append((2 * segment + 1, jump, True))
        for edge, cost, is_jump in options:
            is_hopeless = old.scores[k] - cost + 2 * FIT < best - BEAM
            if old.debts[k] > 0.0 if edge == OFF_MAP else is_hopeless:
                continue
            state, covariance = old.states[k].copy(), old.covariances[k].copy()
            fit = along = debt = 0.0
            if edge != OFF_MAP:
                fit = fit_to_edge(state, covariance, graph, edge, step, map_sigma)
                debt = _debt_after(old.debts[k], step, is_jump, sigma, fit)
                along = foot(graph, edge, on_map(state))[0]
            elif not step.is_reckoned:  # The road that was left may have been the wrong one.
                carry(state, covariance, step.pose, step.pose, step.covariance, 0.0)
            score = old.scores[k] - cost + fit
            slot = _slot_for(heirs, moves, edge, score)
            if slot < 0:
                continue
            moves[slot, k] = max(moves[slot, k], fit - cost)
            if score > scores[slot]:
                edges[slot], alongs[slot], debts[slot] = edge, along, debt
                scores[slot], best = score, max(best, score)
                for i in range(SIZE):
                    states[slot, i] = state[i]
                    for j in range(SIZE):
                        covariances[slot, i, j] = covariance[i, j]
    return _survivors(heirs, moves), heirs, moves
