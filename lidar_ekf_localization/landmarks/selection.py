"""The most informative measurements, by the determinant criterion (Durieu et al., §4.3)."""

import numpy as np

from ..arrays import Flags, Floats


def most_informative(spread: Floats, noises: Floats, count: int) -> Flags:
    """`spread` is H P H', and `noises` are the measurements' variances.

    A measurement divides det P by 1 + h P h' / r. The best goes first, and the rest are judged by
    what they would add to it.
    """
    spread, is_chosen = spread.copy(), np.zeros(len(noises), bool)
    for _ in range(min(count, len(noises))):
        best = np.where(is_chosen, -1.0, spread.diagonal() / noises).argmax()
        is_chosen[best] = True
        spread -= np.outer(spread[best], spread[best] / (spread[best, best] + noises[best]))
    return is_chosen
