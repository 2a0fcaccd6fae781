"""The settings of `slam`."""

from dataclasses import dataclass

from ..association.search import gates
from ..settings import setting
from ..slam.filters import FILTERS
from ..slam.local_map import Management
from ..slam.mapper import Plan
from .data_association import AssociationSettings

LOCAL_MAP_SIZE, PEKF_LOCAL_MAP_SIZE = 400, 30


@dataclass(frozen=True)
class SlamSettings(AssociationSettings):
    filter: str = setting("invariant", "The Kalman filter", choices=tuple(FILTERS))
    association: str = setting(
        "node",
        "Ask `data_association`, or do it here. The settings above are for the latter",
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
    min_wall_length: float = setting(0.6, "Shorter segments are no landmarks", "m", (0, 1000))
    landmark_noise: float = setting(
        0.02, "How far a landmark seems to move with the point of view", "m", (1e-4, 10)
    )
    update_distance: float = setting(0.15, "Scans are used after this much travel", "m", (0, 100))
    update_angle: float = setting(0.1, "Or after this much of a turn", "rad", (0, 3))
    sigma_range: float = setting(0.1, "Of a sighting that states none", "m", (1e-4, 100))
    sigma_bearing: float = setting(0.01, "The same", "rad", (1e-5, 1))
    mount: tuple[float, ...] = setting(
        (),
        "The pose of the sensor of the sightings in the base frame, in place of TF's",
        "m, rad",
        (-100, 100),
        items=("x", "y", "z", "roll", "pitch", "yaw"),
    )
    odometry_noise: tuple[float, ...] = setting(
        (0.04, 0.01, 0.03),
        "For sightings: position and heading after 1 m, heading after 1 rad. With scans, "
        "`scan_frontend` has the noise, and learning lowers it no further than this",
        "m, rad",
        (1e-6, 10),
        items=("position", "heading", "turn"),
    )
    learn_noise: bool = setting(
        True, "Learn odometry's biases, and its and the sensor's real noise"
    )
    initial_pose: tuple[float, ...] = setting(
        (),
        "Where the base starts. Empty: at the origin",
        "m, rad",
        (-1e6, 1e6),
        items=("x", "y", "yaw"),
    )
    map_frame: str = setting("map", "The frame of the map and of the estimate")
    grid_resolution: float = setting(0.05, "Of the saved occupancy grid", "m", (0.005, 10))
    save_folder: str = setting("slam_map", "Where `~/save_map` writes", is_path=True)
    broadcast_tf: bool = setting(True, "Publish `map -> odom`")
    transform_tolerance: float = setting(
        0.5, "`map -> odom` is stamped this far ahead, to last until the next", "s", (0, 10)
    )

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
