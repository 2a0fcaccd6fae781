"""Belief functions on one segment (Bonnifait 2005): masses on yes, no and "don't know"."""

import math

from ..compiled import kernel

Masses = tuple[float, float, float]
DEGREES_OF_FREEDOM = 4.0  # Errors of maps and receivers have heavy tails.


@kernel
def surprise(squared: float) -> float:
    """Minus the logarithm of Student's density at a squared distance in sigmas, from its peak."""
    return (DEGREES_OF_FREEDOM + 1.0) / 2 * math.log1p(squared / DEGREES_OF_FREEDOM)


@kernel
def masses(evidence: float) -> Masses:
    """From the logarithm of how much better this segment explains a criterion than none does.

    As in the thesis, a criterion says yes inside an ellipse and no outside, never both.
    """
    doubt = math.exp(-min(abs(evidence), 30.0))
    return (1.0 - doubt, 0.0, doubt) if evidence > 0.0 else (0.0, 1.0 - doubt, doubt)


@kernel
def combine(first: Masses, second: Masses) -> Masses:
    """Dempster's rule."""
    yes = first[0] * (second[0] + second[2]) + first[2] * second[0]
    no = first[1] * (second[1] + second[2]) + first[2] * second[1]
    doubt = first[2] * second[2]
    total = yes + no + doubt
    return yes / total, no / total, doubt / total


@kernel
def support(belief: Masses) -> float:
    """The logarithm of its plausibility over that of "off the map", across all segments.

    Combined with the chances that the road graph gives, this is all that remains of the masses.
    """
    yes, no, doubt = belief
    return math.log((yes + doubt) / (no + doubt))
