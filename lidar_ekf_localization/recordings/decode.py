"""From ROS messages to ours. Those of rclpy and of rosbags have the same attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import BadMessage
from ..geometry.spatial import checked_rigid
from ..messages import (
    SECOND,
    LaserScan,
    Message,
    OccupancyGrid,
    Odometry,
    PoseEstimate,
    Quaternion,
    Transform,
    Transforms,
    Vector,
)

PLANAR_ENTRIES = np.array(((0, 1, 5), (6, 7, 11), (30, 31, 35)))  # Of a flat 6 x 6 covariance.


def stamp_of(header: Any) -> int:
    return int(header.stamp.sec) * SECOND + int(header.stamp.nanosec)


def frame_name(frame_id: str) -> str:
    return frame_id.lstrip("/")  # ROS 1 allowed a leading slash.


def _vector(v: Any) -> Vector:
    return v.x, v.y, v.z


def _quaternion(q: Any) -> Quaternion:
    return q.x, q.y, q.z, q.w


def _pose(pose: Any, what: str) -> Floats:
    return checked_rigid(_vector(pose.position), _quaternion(pose.orientation), what).planar()


def _covariance(flat: Any) -> Floats:
    return np.asarray(flat)[PLANAR_ENTRIES]


def _scan(message: Any) -> LaserScan:
    return LaserScan(
        stamp_of(message.header),
        frame_name(message.header.frame_id),
        message.angle_min,
        message.angle_increment,
        message.time_increment,
        message.range_min,
        message.range_max,
        np.array(message.ranges, np.float32),
    )


def _odometry(message: Any) -> Odometry:
    return Odometry(
        stamp_of(message.header),
        frame_name(message.header.frame_id),
        frame_name(message.child_frame_id),
        _pose(message.pose.pose, "an odometry message"),
        _covariance(message.pose.covariance),
    )


def _transforms(message: Any) -> Transforms:
    return Transforms(
        [
            Transform(
                stamp_of(entry.header),
                frame_name(entry.header.frame_id),
                frame_name(entry.child_frame_id),
                _vector(entry.transform.translation),
                _quaternion(entry.transform.rotation),
            )
            for entry in message.transforms
        ]
    )


def _grid(message: Any) -> OccupancyGrid:
    info = message.info
    cells = np.array(message.data, np.int8)
    if cells.size != info.width * info.height:
        detail = f"the map is {info.width} x {info.height} but holds {cells.size} cells"
        raise BadMessage("invalid map", detail)
    rotation = _quaternion(info.origin.orientation)
    # ROS 1 leaves the orientation all zero when nobody sets it.
    origin = checked_rigid(
        _vector(info.origin.position),
        rotation if any(rotation) else (0, 0, 0, 1),
        "the map's origin",
    )
    # The shortest decimal that gives this float32: 0.05, as in the map's file.
    resolution = float(str(np.float32(info.resolution)))
    frame = frame_name(message.header.frame_id)
    return OccupancyGrid(frame, resolution, origin.planar(), cells.reshape(info.height, info.width))


def _pose_estimate(message: Any) -> PoseEstimate:
    covariance = _covariance(message.pose.covariance)
    if not abs(covariance).max() < 1e12 or np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise BadMessage("invalid covariance", "a pose's covariance is not finite and positive")
    return PoseEstimate(
        stamp_of(message.header),
        frame_name(message.header.frame_id),
        _pose(message.pose.pose, "a pose"),
        np.tril(covariance) + np.tril(covariance, -1).T,
    )


DECODERS: dict[type, Callable[[Any], Message]] = {
    LaserScan: _scan,
    Odometry: _odometry,
    Transforms: _transforms,
    OccupancyGrid: _grid,
    PoseEstimate: _pose_estimate,
}
