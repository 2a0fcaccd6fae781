"""What a replay leaves for the report."""

from dataclasses import dataclass
from typing import Any

from ..messages import OccupancyGrid
from .estimates import Estimates
from .latency import LatencyHistogram
from .metrics import Errors


@dataclass
class Run:
    summary: dict[str, Any]
    estimates: Estimates  # Thinned to a bounded number of rows.
    errors: Errors | None
    latency: LatencyHistogram
    grid: OccupancyGrid | None
