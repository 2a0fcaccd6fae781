"""The settings of `slam`."""

from dataclasses import dataclass

from ..association.search import gates
from ..settings import setting
from ..slam.filters import FILTERS
from ..slam.local_map import Management
from ..slam.mapper import Plan
from .feed_settings import FeedSettings, GnssSettings
from .feeds import Pace

LOCAL_MAP_SIZE, PEKF_LOCAL_MAP_SIZE = 400, 30


@dataclass(frozen=True)
class SlamSettings(GnssSettings, FeedSettings):
    filter: str = setting("invariant", "The Kalman filter", choices=tuple(FILTERS))
    association: str = setting(
        "node",
        "Ask `data_association`, or do it here. Only then do `method` and the like count",
        choices=("node", "internal"),
    )
    local_map_size: int = setting(
        0,
        f"Landmarks per local map. 0: {LOCAL_MAP_SIZE}, or {PEKF_LOCAL_MAP_SIZE} for a PEKF",
        "",
        (0, 5000),
    )
    probation: int = setting(
        4,
        "Sightings before a landmark enters the filter; twice for segments and circles",
        "",
        (1, 1000),
    )
    min_sightings: int = setting(
        10,
        "One with fewer, and under half the median, is forgotten once out of sight",
        "",
        (1, 1e4),
    )
    merge_distance: float = setting(0.1, "Landmarks nearer than this are one", "m", (1e-3, 10))
    update_distance: float = setting(0.15, "Scans are used after this much travel", "m", (0, 100))
    update_angle: float = setting(0.1, "Or after this much of a turn", "rad", (0, 3))
    initial_pose: tuple[float, ...] = setting(
        (),
        "Where the base starts. Empty: at the origin, or wherever a `map` or fixes put it",
        "m, rad",
        (-1e6, 1e6),
        items=("x", "y", "yaw"),
    )
    initial_spread: tuple[float, ...] = setting(
        (1.0, 0.1),
        "Its standard deviations, where a `map` or a `datum` sets the frame",
        "m, rad",
        (1e-4, 1e4),
        items=("position", "heading"),
    )
    map: str = setting("", "A landmark file with what is known of the site", is_path=True)
    grid_resolution: float = setting(0.05, "Of the saved occupancy grid", "m", (0.005, 10))
    save_folder: str = setting("slam_map", "Where `~/save_map` writes", is_path=True)

    def pace(self) -> Pace:
        return Pace(self.update_distance, self.update_angle, 2 * self.probation + 2)

    def plan(self) -> Plan:
        size = PEKF_LOCAL_MAP_SIZE if self.filter.startswith("pekf") else LOCAL_MAP_SIZE
        gate = float(gates(self.confidence)[1])
        return Plan(
            FILTERS[self.filter],
            self.local_map_size or size,
            Management(gate, self.probation, self.min_sightings, self.merge_distance),
            self.rules(),
            self.odometry_noise,
            self.learn_noise,
        )
