"""A drive through a scenario, as a recording."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from ..arrays import Floats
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
from .raycast import cast_rays
from .scenario import Scenario


class SimulatedDrive(Recording):
    """Scans are skewed by the motion during their sweep, and arrive when it ends."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        self.name = scenario.name
        self.topics = {
            "/map": ROS_TYPES[OccupancyGrid],
            "/tf_static": ROS_TYPES[Transforms],
            "/odom": ROS_TYPES[Odometry],
            "/scan": ROS_TYPES[LaserScan],
        }
        self._scenario, self._seed = scenario, seed
        self._walls = scenario.walls()
        self._poses = drive(scenario)
        self._times = np.arange(len(self._poses)) / scenario.vehicle.odometry_rate
        lidar = scenario.lidar
        self._bearings = np.arange(round(lidar.field_of_view / lidar.step) + 1) * lidar.step
        self._ray_times = self._bearings / math.tau / lidar.rate
        self._bearings -= lidar.field_of_view / 2
        self._scan_times = np.arange(int(self._times[-1] * lidar.rate) - 1) / lidar.rate
        truth = self._poses_at(self._scan_times)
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
            while scans and scans[-1] + self._ray_times[-1] <= time:
                yield "/scan", self._scan(scans.pop(), random)
            yield (
                "/odom",
                Odometry(round(time * SECOND), "odom", "base_link", pose, np.zeros((3, 3))),
            )

    def _poses_at(self, times: Floats) -> Floats:
        return np.column_stack([np.interp(times, self._times, axis) for axis in self._poses.T])

    def _scan(self, time: float, random: np.random.Generator) -> LaserScan:
        lidar = self._scenario.lidar
        x, y, yaw = self._poses_at(time + self._ray_times).T
        ahead, left, turned = lidar.mount
        c, s = np.cos(yaw), np.sin(yaw)
        rays = np.column_stack(
            (x + c * ahead - s * left, y + s * ahead + c * left, yaw + turned + self._bearings)
        )
        discs = [(*mover.position(np.array(time)), mover.radius) for mover in self._scenario.movers]
        ranges = cast_rays(rays, self._walls, np.array(discs).reshape(-1, 3))
        ranges += lidar.range_noise * random.standard_normal(len(ranges))
        ranges[ranges >= lidar.max_range] = np.inf
        return LaserScan(
            round(time * SECOND),
            "laser",
            float(self._bearings[0]),
            lidar.step,
            float(self._ray_times[1]),
            0.05,
            lidar.max_range,
            ranges.astype(np.float32),
        )
