"""The settings of `mcl`."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..mcl.particles import Tuning
from ..settings import setting

PROPOSAL_PORTS = {"odometry": "scan_odom", "icp": "icp_odom", "ekf": "ekf_odom"}


@dataclass(frozen=True)
class MclSettings:
    map: str = setting("", "A map_server YAML file. Empty: use the `map` topic", is_path=True)
    map_frame: str = setting("map", "The frame of the map and of the estimate")
    initial_pose: tuple[float, ...] = setting(
        (),
        "Where the base starts. Empty: search the map, or take `initialpose`",
        "m, rad",
        items=("x", "y", "yaw"),
    )
    initial_spread: tuple[float, ...] = setting(
        (0.5, 0.26),
        "Standard deviation of `initial_pose`",
        "m, rad",
        (0, 100),
        items=("position", "yaw"),
    )
    global_search: bool = setting(True, "Search the whole map while there is no start pose")
    recovery: bool = setting(True, "Search it again when lost")
    pausable: bool = setting(False, "Obey `pause`, as beside GNSS")
    pose_file: str = setting("", "Live, the last good pose is kept in this file", is_path=True)
    resume: bool = setting(True, "Start from that pose, and not from `initial_pose`")
    save_period: float = setting(
        2.0, "How often it is saved, if it has changed. 0: never", "s", (0, 1e6)
    )
    first_map_only: bool = setting(False, "Ignore later maps on the topic")
    proposal: str = setting("ekf", "What moves the particles", choices=tuple(PROPOSAL_PORTS))
    odometry_share: float = setting(0.2, "Particles that always follow odometry", "", (0, 1))
    min_particles: int = setting(500, "Fewest particles", "", (10, 1e6))
    max_particles: int = setting(5000, "Most particles", "", (10, 1e6))
    kld_error: float = setting(
        0.05, "KLD sampling's bound; less asks for more particles", "", (1e-4, 1)
    )
    particle_interval: float = setting(
        0.2, "While scans fit, particles are updated after this much motion", "m, rad", (0, 10)
    )
    max_beams: int = setting(180, "Scans are thinned to this many points", "", (10, 1e4))
    hit_sigma: float = setting(
        0.1, "Width of the likelihood field; at least a cell", "m", (0.01, 2)
    )
    independent_beams: float = setting(20.0, "How many beams a whole scan counts as", "", (1, 1e4))
    broadcast_tf: bool = setting(True, "Publish `map -> odom`")
    transform_tolerance: float = setting(
        0.5,
        "`map -> odom` is stamped this long after its scan, to last until the next",
        "s",
        (0, 10),
    )

    def __post_init__(self) -> None:
        if self.min_particles > self.max_particles:
            raise InputError(
                f"min_particles ({self.min_particles}) exceeds max_particles ({self.max_particles})"
            )

    def initial_covariance(self) -> Floats:
        position, yaw = self.initial_spread
        return np.diag((position, position, yaw)) ** 2

    def tuning(self) -> Tuning:
        return Tuning(
            self.min_particles,
            self.max_particles,
            self.kld_error,
            self.odometry_share,
            self.independent_beams,
            self.particle_interval,
        )
