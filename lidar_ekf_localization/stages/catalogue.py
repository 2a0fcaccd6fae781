"""Every kind of stage that a pipeline file may name."""

from typing import Any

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
