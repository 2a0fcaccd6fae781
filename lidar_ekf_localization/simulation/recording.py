"""A drive through a scenario, as a recording."""

from collections.abc import Collection, Iterator

import numpy as np

from ..errors import BadMessage
from ..evaluation.reference import Trajectory
from ..geometry.planar import wrap_all
from ..geometry.spatial import lift
from ..messages import (
    ROS_TYPES,
    SECOND,
    LaserScan,
    Message,
    OccupancyGrid,
    Odometry,
    Transform,
    Transforms,
)
from ..recordings.base import Recording
from .driving import drive, wheel_odometry
from .scanner import Scanner, poses_at
from .scenario import Scenario


class SimulatedDrive(Recording):
    """Odometry and scans, which arrive when their sweep ends."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        self.name = scenario.name
        self.topics = {
            "/map": ROS_TYPES[OccupancyGrid],
            "/tf_static": ROS_TYPES[Transforms],
            "/odom": ROS_TYPES[Odometry],
            "/scan": ROS_TYPES[LaserScan],
        }
        self._scenario, self._seed = scenario, seed
        self._scanner = Scanner(scenario)
        self._poses = drive(scenario)
        self._times = np.arange(len(self._poses)) / scenario.vehicle.odometry_rate
        lidar = scenario.lidar
        self._scan_times = np.arange(int(self._times[-1] * lidar.rate) - 1) / lidar.rate
        truth = poses_at(self._scan_times, self._times, self._poses)
        truth[:, 2] = wrap_all(truth[:, 2])
        self.truth = Trajectory("the simulator's truth", self._scan_times, truth)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, Message | BadMessage]]:
        return (entry for entry in self._all_messages() if entry[0] in topics)

    def _all_messages(self) -> Iterator[tuple[str, Message]]:
        random = np.random.default_rng(self._seed)
        odometry = wheel_odometry(self._scenario, self._poses, random)
        odometry[:, 2] = wrap_all(odometry[:, 2])
        mount = lift(np.array(self._scenario.lidar.mount))
        yield "/map", self._scenario.grid()
        yield "/tf_static", Transforms([Transform(0, "base_link", "laser", *mount)])
        scans = list(self._scan_times[::-1])
        for time, pose in zip(self._times, odometry, strict=True):
            self.time, self.progress = round(time * SECOND), time / self._times[-1]
            while scans and scans[-1] + self._scanner.sweep <= time:
                yield "/scan", self._scanner.scan(scans.pop(), (self._times, self._poses), random)
            yield (
                "/odom",
                Odometry(round(time * SECOND), "odom", "base_link", pose, np.zeros((3, 3))),
            )
