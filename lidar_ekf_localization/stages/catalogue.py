"""Every kind of stage that a pipeline file may name."""

from collections.abc import Iterable
from typing import Any

from ..compiled import compiling
from .base import Stage
from .ekf_proposal import EkfProposal
from .feature_extraction import FeatureExtraction
from .mcl import Mcl
from .scan_frontend import ScanFrontend

STAGES: dict[str, type[Stage[Any]]] = {
    "scan_frontend": ScanFrontend,
    "feature_extraction": FeatureExtraction,
    "ekf_proposal": EkfProposal,
    "mcl": Mcl,
}


def compile_stages(stage_types: Iterable[type[Stage[Any]]]) -> None:
    for stage_type in stage_types:
        with compiling():
            stage_type.compile_kernels()
