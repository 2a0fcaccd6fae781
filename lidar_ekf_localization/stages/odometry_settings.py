"""The settings of `odometry_fusion`: the vehicle, and how good its sensors are."""

from dataclasses import dataclass

from ..errors import Drops, InputError
from ..odometry.from_joints import JointSteps
from ..odometry.from_odometry import OdometrySteps
from ..odometry.fusion import Noise
from ..odometry.joint_names import NEEDS, guess_wheels, is_complete
from ..odometry.sources import AUTO
from ..odometry.trim import Trim
from ..odometry.vehicles import KINDS, Vehicle, Wheels
from ..settings import setting

NO_VEHICLE = "none"
# How wrong a vehicle's description usually is.
RADIUS_MISMATCH, STEERING_OFFSET = 0.005, 0.015
TURN_GAIN, TURN_GAINS = 0.05, {"skid_steer": 0.4, NO_VEHICLE: 0.1}
SKID_TURN_NOISE = 3.0
USUAL_TRACK = 1.0  # When the odometry comes ready made.


@dataclass(frozen=True)
class OdometryFusionSettings(Trim):
    vehicle: str = setting(
        NO_VEHICLE,
        "How to read `joint_states`. `none`: take the driver's `odom` instead",
        choices=(NO_VEHICLE, *KINDS),
    )
    wheel_radius: float = setting(
        0.0, "Distance per unit of a wheel's reading; 1 if it reads in m or m/s", "m", (0, 10)
    )
    radius_ratio: float = setting(
        1.0,
        "The right wheels' radius over the left ones'; `wheel_radius` is their mean",
        "",
        (0.5, 2),
    )
    track: float = setting(0.0, "Between the left and the right wheels", "m", (0, 20))
    wheelbase: float = setting(
        0.0, "From the fixed axle to the steered one; negative if that is behind", "m", (-30, 30)
    )
    drive_offset: float = setting(
        0.0, "How far `drive_wheel` is to the left of the centre line", "m", (-10, 10)
    )
    left_wheels: tuple[str, ...] = setting((), "Joints, front first. Empty: found by their names")
    right_wheels: tuple[str, ...] = setting((), "The same on the right")
    drive_wheel: tuple[str, ...] = setting((), "A tricycle's steered wheel, or a car's one encoder")
    steering: tuple[str, ...] = setting((), "The steering joint, or the two front wheels'")
    steering_ratio: float = setting(1.0, "Its reading per radian of the wheels", "", (0.001, 1e4))
    steering_offset: float = setting(
        0.0, "The wheels' angle as read when driving straight", "rad", (-7, 7)
    )
    max_speed: float = setting(70.0, "A faster wheel is a fault", "m/s", (0.1, 1000))
    imu_mount: tuple[float, ...] = setting(
        (),
        "The IMU's pose in the base frame, in place of TF's. Without either, gravity tells up",
        "m, rad",
        (-100, 100),
        items=("x", "y", "z", "roll", "pitch", "yaw"),
    )
    imu_delay: float = setting(0.0, "How much later than the wheels it stamps", "s", (-3e9, 3e9))
    gyro_scale: float = setting(1.0, "Radians per unit of the gyro's reading", "", (-1000, 1000))
    gyro_bias: float = setting(0.0, "Its usual yaw rate at rest, after that", "rad/s", (-1, 1))
    distance_noise: float = setting(0.02, "The wheels' position error after 1 m", "m", (1e-5, 10))
    heading_noise: float = setting(0.01, "The wheels' heading error after 1 m", "rad", (1e-6, 10))
    turn_noise: float = setting(
        0.02, "The same after turning 1 rad; tripled for `skid_steer`", "rad", (0, 10)
    )
    wheel_scale_spread: float = setting(0.01, "How wrong `wheel_radius` may be", "share", (0, 1))
    gyro_noise: float = setting(5e-4, "The gyro's heading error after 1 s", "rad", (1e-7, 1))
    gyro_bias_spread: float = setting(0.02, "How far off that may be", "rad/s", (1e-7, 1))
    gyro_bias_walk: float = setting(3e-5, "How far its bias moves in 1 s", "rad/s", (0, 1))
    accelerometer_noise: float = setting(
        0.02, "The accelerometer's speed error after 1 s", "m/s", (1e-6, 100)
    )
    use_reported_noise: bool = setting(True, "Take a message's covariance where it is the larger")
    base_frame: str = setting(
        AUTO, "`auto`: the odometry's child, else `base_footprint` if TF has it, else `base_link`"
    )
    odom_frame: str = setting(AUTO, "`auto`: the odometry's own, else `odom`")
    initial_pose: tuple[float, ...] = setting(
        (), "Where the base starts. Empty: at the origin", "m, rad", items=("x", "y", "yaw")
    )
    broadcast_tf: bool = setting(True, "Publish `odom -> base`, unless another node does")
    only_with_raw_sensors: bool = setting(
        False, "Stay silent unless there are joint states, or an IMU beside the odometry"
    )

    def __post_init__(self) -> None:
        kind, given = self.vehicle, self.wheels()
        if kind == NO_VEHICLE:
            if self.wheel_radius:
                raise InputError(f"wheel_radius needs vehicle, which is one of {', '.join(KINDS)}")
            return
        if not self.wheel_radius:
            raise InputError(f"a {kind} needs wheel_radius, which is 1 for readings in m or m/s")
        if kind in ("car", "tricycle", "four_wheel") and not self.wheelbase:
            raise InputError(f"a {kind} needs wheelbase")
        if kind != "tricycle" and not self.track and not given.drive:
            raise InputError(f"a {kind} needs track")
        if len(given.steering) > 2:
            raise InputError("steering takes one joint or two")
        named = given.left + given.right + given.drive
        if named and not is_complete(kind, guess_wheels(kind, given, ["steering"])):
            raise InputError(f"a {kind} needs {NEEDS[kind]}")

    def wheels(self) -> Wheels:
        return Wheels(self.left_wheels, self.right_wheels, self.drive_wheel, self.steering)

    def geometry(self) -> Vehicle:
        return Vehicle(
            self.vehicle, self.track, self.wheelbase, self.drive_offset, self.radius_ratio
        )

    def wheel_steps(self, drops: Drops) -> OdometrySteps | JointSteps:
        if self.vehicle == NO_VEHICLE:
            return OdometrySteps(self, self.max_speed, self.use_reported_noise, drops)
        steering = self.steering_ratio, self.steering_offset
        return JointSteps(
            self.geometry(), self.wheels(), self.wheel_radius, steering, self.max_speed, drops
        )

    def noise(self) -> Noise:
        track = self.track or USUAL_TRACK
        is_steered = self.vehicle in ("car", "tricycle")
        skids = self.vehicle == "skid_steer"
        return Noise(
            distance=self.distance_noise,
            heading=self.heading_noise,
            turn=self.turn_noise * (SKID_TURN_NOISE if skids else 1.0),
            gyro=self.gyro_noise,
            accelerometer=self.accelerometer_noise,
            gyro_bias=self.gyro_bias_spread,
            gyro_bias_walk=self.gyro_bias_walk,
            wheel_scale=self.wheel_scale_spread,
            curvature=(
                STEERING_OFFSET / abs(self.wheelbase) if is_steered else RADIUS_MISMATCH / track
            ),
            turn_gain=TURN_GAINS.get(self.vehicle, TURN_GAIN),
            half_track=track / 2,
        )
