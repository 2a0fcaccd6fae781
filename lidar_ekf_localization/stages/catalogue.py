"""Every kind of stage that a pipeline file may name."""

from collections.abc import Iterable
from typing import Any

from ..compiled import compiling
from .base import Stage
from .ekf_proposal import EkfProposal
from .feature_extraction import FeatureExtraction
from .gnss_switcher import GnssSwitcher
from .mcl import Mcl
from .odometry_fusion import OdometryFusion
from .scan_frontend import ScanFrontend

STAGES: dict[str, type[Stage[Any]]] = {
    "odometry_fusion": OdometryFusion,
    "scan_frontend": ScanFrontend,
    "feature_extraction": FeatureExtraction,
    "ekf_proposal": EkfProposal,
    "mcl": Mcl,
    "gnss_switcher": GnssSwitcher,
}


def compile_stages(stage_types: Iterable[type[Stage[Any]]]) -> None:
    for stage_type in stage_types:
        with compiling():
            stage_type.compile_kernels()
