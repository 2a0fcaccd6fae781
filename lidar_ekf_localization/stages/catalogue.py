"""Every kind of stage that a pipeline file may name."""

from collections.abc import Iterable
from typing import Any

from ..compiled import compiling
from .base import Stage
from .data_association import DataAssociation
from .ekf_proposal import EkfProposal
from .feature_extraction import FeatureExtraction
from .gnss_switcher import GnssSwitcher
from .mcl import Mcl
from .odometry_fusion import OdometryFusion
from .scan_frontend import ScanFrontend
from .slam import Slam

STAGES: dict[str, type[Stage[Any]]] = {
    "odometry_fusion": OdometryFusion,
    "scan_frontend": ScanFrontend,
    "feature_extraction": FeatureExtraction,
    "ekf_proposal": EkfProposal,
    "mcl": Mcl,
    "gnss_switcher": GnssSwitcher,
    "data_association": DataAssociation,
    "slam": Slam,
}


def compile_stages(stages: Iterable[type[Stage[Any]] | Stage[Any]]) -> None:
    """For a kind of stage, all that it could need. For one that is built, what its settings do."""
    for stage in stages:
        with compiling():
            stage.compile_kernels()
            if isinstance(stage, type) or stage.has_extras:
                stage.compile_extras()
