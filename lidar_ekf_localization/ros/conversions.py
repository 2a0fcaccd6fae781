"""Between our messages and rclpy's. What recordings also hold is decoded in recordings/."""

from array import array
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Pose, PoseArray, PoseWithCovarianceStamped, TransformStamped
from nav_msgs import msg as nav
from sensor_msgs import msg as sensors
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from ..arrays import Floats
from ..messages import (
    ROS_TYPES,
    SECOND,
    Cloud,
    Echo,
    Fix,
    Imu,
    JointState,
    LandmarkMarkers,
    LaserScan,
    Message,
    OccupancyGrid,
    Odometry,
    PoseEstimate,
    Poses,
    Status,
    Text,
    Transforms,
)
from ..recordings.decode import ABSENT, DECODERS, PLANAR_ENTRIES
from .helpers import create_cloud, own_create_cloud, quaternion_from_euler
from .markers import marker_array

LEVELS = {
    "tracking": DiagnosticStatus.OK,
    "initializing": DiagnosticStatus.WARN,
    "degraded": DiagnosticStatus.WARN,
    "lost": DiagnosticStatus.ERROR,
}


def ros_type(message_type: type) -> Any:
    module, _, name = ROS_TYPES[message_type].rpartition("/")
    return getattr(import_module(module.replace("/", ".")), name)


def from_ros(message_type: type, message: Any) -> Message:
    return DECODERS[message_type](message)


def to_ros(message: Message) -> Any:
    return _ENCODERS[type(message)](message)


def header(stamp: int, frame: str) -> Any:
    seconds, nanoseconds = divmod(stamp, SECOND)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame)


def key_values(values: Mapping[str, object]) -> list[Any]:
    return [
        KeyValue(key=key, value=f"{value:.3f}" if isinstance(value, float) else str(value))
        for key, value in values.items()
    ]


def _fill_pose(target: Any, pose: Floats) -> Any:
    position, orientation = target.position, target.orientation
    position.x, position.y, yaw = pose.tolist()
    _, _, orientation.z, orientation.w = map(float, quaternion_from_euler(0.0, 0.0, yaw))
    return target


def _fill_pose_with_covariance(target: Any, source: Odometry | PoseEstimate) -> None:
    _fill_pose(target.pose, source.pose)
    target.covariance[PLANAR_ENTRIES] = source.covariance


def _scan(scan: LaserScan) -> Any:
    return sensors.LaserScan(
        header=header(scan.stamp, scan.frame),
        angle_min=scan.angle_min,
        angle_max=scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
        angle_increment=scan.angle_increment,
        time_increment=scan.time_increment,
        range_min=scan.range_min,
        range_max=scan.range_max,
        ranges=array("f", scan.ranges.tobytes()),
        intensities=array("f", b"" if scan.intensities is None else scan.intensities.tobytes()),
    )


def _echo(echo: Echo) -> Any:
    return sensors.Range(
        header=header(echo.stamp, echo.frame),
        field_of_view=echo.field_of_view,
        min_range=echo.min_range,
        max_range=echo.max_range,
        range=echo.range,
    )


def _odometry(odometry: Odometry) -> Any:
    message = nav.Odometry(
        header=header(odometry.stamp, odometry.frame), child_frame_id=odometry.child_frame
    )
    _fill_pose_with_covariance(message.pose, odometry)
    twist = message.twist.twist
    twist.linear.x, twist.linear.y, twist.angular.z = odometry.twist
    message.twist.covariance[PLANAR_ENTRIES.diagonal()] = odometry.twist_variances or 0.0
    return message


def _joints(joints: JointState) -> Any:
    return sensors.JointState(
        header=header(joints.stamp, ""),
        name=list(joints.names),
        position=array("d", joints.positions),
        velocity=array("d", joints.velocities),
    )


def _imu(imu: Imu) -> Any:
    message = sensors.Imu(header=header(imu.stamp, imu.frame))
    message.orientation_covariance[0] = ABSENT
    rates, acceleration = message.angular_velocity, message.linear_acceleration
    rates.x, rates.y, rates.z = imu.rates
    message.angular_velocity_covariance[::4] = imu.rate_variance or 0.0
    if imu.acceleration is None:
        message.linear_acceleration_covariance[0] = ABSENT
    else:
        acceleration.x, acceleration.y, acceleration.z = imu.acceleration
        message.linear_acceleration_covariance[::4] = imu.acceleration_variance or 0.0
    return message


def _fix(fix: Fix) -> Any:
    message = sensors.NavSatFix(
        header=header(fix.stamp, fix.frame),
        status=sensors.NavSatStatus(status=fix.status, service=sensors.NavSatStatus.SERVICE_GPS),
        latitude=fix.latitude,
        longitude=fix.longitude,
        altitude=fix.altitude,
    )
    east, both, north = fix.covariance
    message.position_covariance[:] = (east, both, 0.0, both, north, 0.0, 0.0, 0.0, fix.var_up)
    if east:
        message.position_covariance_type = sensors.NavSatFix.COVARIANCE_TYPE_KNOWN
    return message


def _transforms(transforms: Transforms) -> Any:
    entries = []
    for link in transforms.transforms:
        entry = TransformStamped(header=header(link.stamp, link.parent), child_frame_id=link.child)
        shift, turn = entry.transform.translation, entry.transform.rotation
        shift.x, shift.y, shift.z = link.translation
        turn.x, turn.y, turn.z, turn.w = link.rotation
        entries.append(entry)
    return TFMessage(transforms=entries)


def _grid(grid: OccupancyGrid) -> Any:
    message = nav.OccupancyGrid(header=header(0, grid.frame), data=array("b", grid.cells.tobytes()))
    message.info.resolution = grid.resolution
    message.info.height, message.info.width = grid.cells.shape
    _fill_pose(message.info.origin, grid.origin)
    return message


@cache
def _layout(names: tuple[str, ...]) -> tuple[list[Any], np.dtype[Any]]:
    fields = [
        sensors.PointField(name=name, offset=4 * k, datatype=sensors.PointField.FLOAT32, count=1)
        for k, name in enumerate(names)
    ]
    return fields, np.dtype([(name, np.float32) for name in names])


def _cloud(cloud: Cloud) -> Any:
    fields, row = _layout(cloud.fields)
    if cloud.covariance is not None and cloud.covariance.size:
        count, offset, double = cloud.covariance.shape[1], row.itemsize, sensors.PointField.FLOAT64
        field = sensors.PointField(name="covariance", offset=offset, datatype=double, count=count)
        table = np.hstack([part.view(np.uint8) for part in (cloud.values, cloud.covariance)])
        rows = table.view(f"V{table.shape[1]}")[:, 0]
        return own_create_cloud(header(cloud.stamp, cloud.frame), [*fields, field], rows)
    points = np.ascontiguousarray(cloud.values).view(row)[:, 0]
    return create_cloud(header(cloud.stamp, cloud.frame), fields, points)


def _pose_estimate(estimate: PoseEstimate) -> Any:
    message = PoseWithCovarianceStamped(header=header(estimate.stamp, estimate.frame))
    _fill_pose_with_covariance(message.pose, estimate)
    return message


def _poses(poses: Poses) -> Any:
    entries = [_fill_pose(Pose(), pose) for pose in poses.poses]
    return PoseArray(header=header(poses.stamp, poses.frame), poses=entries)


def _status(status: Status) -> Any:
    entry = DiagnosticStatus(
        level=LEVELS[status.state],
        name="localization",
        message=status.state,
        values=key_values({"reason": status.reason, **status.values}),
    )
    return DiagnosticArray(header=header(status.stamp, ""), status=[entry])


_ENCODERS: dict[type, Callable[[Any], Any]] = {
    LaserScan: _scan,
    Echo: _echo,
    Odometry: _odometry,
    JointState: _joints,
    Imu: _imu,
    Fix: _fix,
    Text: lambda text: String(data=text.text),
    Transforms: _transforms,
    OccupancyGrid: _grid,
    Cloud: _cloud,
    PoseEstimate: _pose_estimate,
    LandmarkMarkers: lambda shown: marker_array(header(shown.stamp, shown.frame), shown.landmarks),
    Poses: _poses,
    Status: _status,
}
