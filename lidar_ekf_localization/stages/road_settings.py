"""The settings of `road_matching`."""

from dataclasses import dataclass

from ..settings import setting
from .refiner import RefinerSettings


@dataclass(frozen=True)
class RoadMatchingSettings(RefinerSettings):
    map: str = setting("", "An OpenStreetMap file: .osm, .osm.gz or .osm.pbf", is_path=True)
    map_sigma: float = setting(2.5, "How far the map may lie from the truth", "m", (0.01, 100))
    fix_sigma: float = setting(
        5.0, "With no odometry, a fix's error per axis is at least this", "m", (0.1, 100)
    )
    lag: float = setting(10.0, "For how long a fix's match waits for what follows", "s", (0, 30))
    horizon_length: float = setting(800.0, "The horizon reaches this far", "m", (0, 1e4))
    horizon_time: float = setting(30.0, "Or, if that is further, for this long", "s", (0, 300))
    speed_tolerance: float = setting(
        0.5, "`over_speed` is set this far over the limit, and cleared at it", "m/s", (0, 100)
    )
    alert_lifetime: float = setting(
        120.0, "For how long an alert may wait to come onto the horizon", "s", (0, 1e5)
    )
