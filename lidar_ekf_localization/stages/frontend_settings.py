"""The settings of `scan_frontend`."""

from dataclasses import dataclass

from ..errors import InputError
from ..odometry.sources import AUTO
from ..odometry.trim import Trim
from ..settings import setting

FUSED = "fused"


@dataclass(frozen=True)
class ScanFrontendSettings(Trim):
    base_frame: str = setting(
        AUTO, "The frame to localize. `auto`: `base_link`, `base_footprint` or the odometry's child"
    )
    odom_frame: str = setting(AUTO, "The odometry frame. `auto`: `odom`, or the odometry's own")
    odometry_source: str = setting(
        AUTO,
        "`auto` takes TF while it is up to date, else the topic. `fused` is `auto` with the "
        "motion of `odometry_fusion`, while that has any",
        choices=(AUTO, "tf", "topic", FUSED),
    )
    mount: tuple[float, ...] = setting(
        (),
        "The lidar's pose in the base frame, in place of TF's",
        "m, rad",
        (-100, 100),
        items=("x", "y", "z", "roll", "pitch", "yaw"),
    )
    scan_delay: float = setting(
        0.0, "How much later than the odometry the lidars stamp; it is taken off", "s", (-3e9, 3e9)
    )
    min_range: float = setting(0.0, "Nearer returns are ignored", "m", (0, 1000))
    max_range: float = setting(100.0, "Farther returns are ignored", "m", (0, 1000))
    height_range: tuple[float, ...] = setting(
        (),
        "Keep only returns at these heights in the base frame. Empty: a scan's all, and a cloud's "
        "within 0.15 m of the lidar's",
        "m",
        items=("low", "high"),
    )
    deskew: bool = setting(True, "Undo the motion during the sweep, when the rays have times")
    translation_noise_from_translation: float = setting(
        0.1, "Odometry's position error after 1 m (standard deviation)", "m", (0, 10)
    )
    translation_noise_from_rotation: float = setting(
        0.05, "Odometry's position error after turning 1 rad", "m", (0, 10)
    )
    rotation_noise_from_translation: float = setting(
        0.1, "Odometry's heading error after 1 m", "rad", (0, 10)
    )
    rotation_noise_from_rotation: float = setting(
        0.1, "Odometry's heading error after turning 1 rad", "rad", (0, 10)
    )
    max_speed: float = setting(
        15.0, "Odometry that moves faster is taken to have been reset", "m/s", (0.1, 1000)
    )

    def __post_init__(self) -> None:
        if self.min_range >= self.max_range:
            raise InputError("min_range must be below max_range")
        if self.height_range and self.height_range[0] >= self.height_range[1]:
            raise InputError("height_range must go from low to high")
