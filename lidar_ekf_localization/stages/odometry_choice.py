"""The common part of stages that follow the fused odometry, or the driver's while there is none."""

from abc import ABC, abstractmethod

from ..messages import Odometry
from .base import Outputs, Settings, Stage


class OdometryFollower(Stage[Settings], ABC):
    _has_fused = False

    def on_fused_odom(self, odometry: Odometry) -> Outputs:
        is_new_source, self._has_fused = not self._has_fused, True
        return self._follow(odometry, is_new_source)

    def on_odom(self, odometry: Odometry) -> Outputs:
        return [] if self._has_fused else self._follow(odometry, False)

    @abstractmethod
    def _follow(self, odometry: Odometry, is_new_source: bool) -> Outputs:
        """The first of a new source may repeat the last one's stamp."""
