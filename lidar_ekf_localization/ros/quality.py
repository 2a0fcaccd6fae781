"""The quality of service of each kind of port."""

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..messages import Transforms
from ..stages.base import Port

SCAN_DEPTH = 20
DEPTH = 100
LAST_KEPT = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def quality_of_service(port: Port) -> Any:
    if port.delivery == "latched":
        # Each publisher of static transforms has its own last message.
        depth = DEPTH if port.message_type is Transforms else 1
        return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    if port.delivery == "sensor":
        depth = SCAN_DEPTH if port.takes_many else DEPTH
        return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
    return QoSProfile(depth=DEPTH)
