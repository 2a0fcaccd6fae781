"""The stage that finds line segments in a scan."""

from dataclasses import dataclass

import numpy as np

from ..messages import Cloud
from ..scan.projection import POINT_FIELDS
from ..scan.segments import SEGMENT_FIELDS, extract_segments
from ..settings import setting
from .base import Outputs, Port, Stage
from .rehearsal import room_points
from .scan_frontend import POINTS

SEGMENTS = Port(Cloud, "segments", "Line segments with their covariances, in the base frame")


@dataclass(frozen=True)
class FeatureExtractionSettings:
    range_noise: float = setting(
        0.01, "The lidar's range noise; rougher fits widen their own covariance", "m", (1e-4, 1)
    )
    line_tolerance: float = setting(0.06, "How far a point may lie from its line", "m", (1e-3, 1))
    min_line_points: int = setting(4, "Segments with fewer points are dropped", "", (3, 1000))
    min_line_length: float = setting(0.15, "Shorter segments are dropped", "m", (0, 100))


class FeatureExtraction(Stage[FeatureExtractionSettings]):
    """Finds line segments and their covariances."""

    settings_type = FeatureExtractionSettings
    inputs = {"points": POINTS}
    outputs = {"segments": SEGMENTS}

    @classmethod
    def compile_kernels(cls) -> None:
        extract_segments(room_points(), 0.01, 0.05, 4, 0.1)

    def on_points(self, cloud: Cloud) -> Outputs:
        settings = self.settings
        segments = extract_segments(
            cloud.table(POINT_FIELDS),
            settings.range_noise,
            settings.line_tolerance,
            settings.min_line_points,
            settings.min_line_length,
        )
        values = segments.astype(np.float32)
        return [("segments", Cloud(cloud.stamp, cloud.frame, SEGMENT_FIELDS, values))]
