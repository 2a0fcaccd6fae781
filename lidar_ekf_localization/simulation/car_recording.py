"""A road trip, as a recording."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from ..errors import BadMessage
from ..evaluation.reference import Trajectory
from ..geometry.planar import wrap_all
from ..geometry.spatial import IDENTITY, from_euler
from ..geometry.tangent_plane import TangentPlane
from ..messages import (
    NO_FIX,
    PLAIN_FIX,
    ROS_TYPES,
    SECOND,
    Fix,
    Imu,
    JointState,
    Message,
    Transform,
    Transforms,
)
from ..recordings.base import Recording
from .car_sensors import imu_readings, joint_angles, receiver_fixes
from .road_trip import TICK_RATE, RoadTrip, drive_trip

JOINTS = ("rear_left_wheel", "rear_right_wheel", "steering")


class SimulatedCar(Recording):
    """Fixes arrive late, under their own stamps. In an outage the receiver reports no fix."""

    def __init__(self, trip: RoadTrip, seed: int = 0) -> None:
        self.name, self.trip = trip.name, trip
        types = {"/tf_static": Transforms, "/joint_states": JointState, "/fix": Fix}
        types |= {"/imu": Imu} if trip.car.has_imu else {}
        self.topics = {topic: ROS_TYPES[kind] for topic, kind in types.items()}
        random = np.random.default_rng(seed)
        path = self.path = drive_trip(trip, random)
        self.joints = joint_angles(trip.car, path, random)
        self.imu = imu_readings(trip.car, path, random)
        self.fixes = receiver_fixes(trip.receiver, trip.car, path, random)
        poses = np.column_stack((path.positions.real, path.positions.imag, wrap_all(path.yaws)))
        self._stride = TICK_RATE // trip.car.wheel_rate
        self.truth = Trajectory(
            "the simulator's truth", path.times[:: self._stride], poses[:: self._stride]
        )

    def settings(self) -> dict[str, object]:
        """What a user would know of the car."""
        car = self.trip.car
        known = {"vehicle": "car", "wheel_radius": car.wheel_radius}
        known |= {"track": car.track, "wheelbase": car.wheelbase}
        return {f"odometry_fusion.{name}": value for name, value in known.items()}

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, Message | BadMessage]]:
        return (entry for entry in self._all_messages() if entry[0] in topics)

    def _all_messages(self) -> Iterator[tuple[str, Message]]:
        car, fixes, plane = self.trip.car, self.fixes, TangentPlane(*self.trip.datum)
        x, y, z, roll, pitch, yaw = car.imu_mount
        links = [
            Transform(0, "base_link", "imu", (x, y, z), from_euler(roll, pitch, yaw)),
            Transform(0, "base_link", "gps", (*car.antenna, 1.5), IDENTITY.rotation),
        ]
        yield "/tf_static", Transforms(links)
        sent, count = 0, len(self.path.times)
        for tick in range(count):
            stamp = self.time = tick * SECOND // TICK_RATE
            self.progress = tick / count
            while sent < len(fixes.times) and fixes.arrivals[sent] <= tick / TICK_RATE:
                yield "/fix", self._fix(sent, plane)
                sent += 1
            if car.has_imu:
                values = self.imu[tick].tolist()
                yield "/imu", Imu(stamp, "imu", tuple(values[:3]), tuple(values[3:]))
            if tick % self._stride == 0:
                yield (
                    "/joint_states",
                    JointState(stamp, JOINTS, tuple(self.joints[tick].tolist()), ()),
                )

    def _fix(self, index: int, plane: TangentPlane) -> Fix:
        stamp, position = round(self.fixes.times[index] * SECOND), self.fixes.positions[index]
        if math.isnan(position.real):
            return Fix(stamp, "gps", NO_FIX, math.nan, math.nan, math.nan)
        variance = self.fixes.sigma**2
        place = plane.unproject(position.real, position.imag)
        return Fix(stamp, "gps", PLAIN_FIX, *place, 0.0, (variance, 0.0, variance))
