"""The stage that localizes in an occupancy grid."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import BadMessage, InputError
from ..geometry.planar import compose, inverse
from ..geometry.spatial import lift
from ..geometry.transform_tree import HISTORY
from ..maps.grid import check_grid, check_on_map
from ..maps.map_server import load_map
from ..mcl.field import Field, build_field
from ..mcl.health import Health
from ..mcl.localizer import Estimate, Localizer
from ..mcl.particles import Tuning
from ..mcl.start import Start
from ..mcl.takeover import implausibility
from ..messages import (
    SECOND,
    OccupancyGrid,
    Odometry,
    PoseEstimate,
    Poses,
    Status,
    Transform,
    Transforms,
)
from ..odometry.steps import BLIND, step_between
from ..scan.projection import POINT_FIELDS
from ..scan.samples import surface_samples
from ..settings import setting
from .base import Outputs, Port, without
from .ekf_proposal import EKF_ODOM, ICP_ODOM
from .joiner import Joiner
from .per_scan import PerScanStage
from .rehearsal import HALF_WIDTH, room_points
from .scan_frontend import POINTS, SCAN_ODOM, SCAN_TF_ODOM

PROPOSAL_PORTS = {"odometry": "scan_odom", "icp": "icp_odom", "ekf": "ekf_odom"}
NO_MAP = "no map yet: give --map, or publish it on the map topic"
NO_START = "no start pose yet: give --initial-pose X Y YAW, or publish one on initialpose"
SHOWN_PARTICLES = 200


@dataclass(frozen=True)
class MclSettings:
    map: str = setting("", "A map_server YAML file. Empty: use the `map` topic", is_path=True)
    map_frame: str = setting("map", "The frame of the map and of the estimate")
    initial_pose: tuple[float, ...] = setting(
        (),
        "Where the base starts. Empty: wait for `initialpose`",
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
    proposal: str = setting("ekf", "What moves the particles", choices=tuple(PROPOSAL_PORTS))
    odometry_share: float = setting(0.2, "Particles that always follow odometry", "", (0, 1))
    min_particles: int = setting(500, "Fewest particles", "", (10, 1e6))
    max_particles: int = setting(5000, "Most particles", "", (10, 1e6))
    kld_error: float = setting(
        0.05, "KLD sampling's bound; less asks for more particles", "", (1e-4, 1)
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

    def tuning(self) -> Tuning:
        return Tuning(
            self.min_particles,
            self.max_particles,
            self.kld_error,
            self.odometry_share,
            self.independent_beams,
        )


class Mcl(PerScanStage[MclSettings]):
    """Tracks the robot in the map, and owns `map -> odom`."""

    settings_type = MclSettings
    inputs = {
        "map": Port(OccupancyGrid, "map", "The map, unless a file is given", "latched", True),
        "initialpose": Port(PoseEstimate, "initialpose", "Sets the pose, as from RViz", "sensor"),
        "scan_odom": SCAN_ODOM,
        "scan_tf_odom": SCAN_TF_ODOM,
        "icp_odom": ICP_ODOM,
        "ekf_odom": EKF_ODOM,
        "points": POINTS,
    }
    outputs = {
        "tf": Port(Transforms, "/tf", "`map -> odom`"),
        "status": Port(
            Status, "status", "The state, its reason and the scan's agreement", "latched"
        ),
        "pose": Port(PoseEstimate, "pose", "The base in the map frame, once per scan", "latched"),
        "particles": Port(Poses, "particles", f"{SHOWN_PARTICLES} particles, drawn by weight"),
        "loaded_map": Port(OccupancyGrid, "map", "The map, when a file is given", "latched"),
    }

    def __init__(self, settings: MclSettings, random: np.random.Generator) -> None:
        super().__init__(settings, random)
        self._proposal_port = PROPOSAL_PORTS[settings.proposal]
        proposals = {"icp_odom", "ekf_odom"}
        self.inputs = without(self.inputs, *(proposals - {self._proposal_port}))
        self.outputs = self.outputs if settings.broadcast_tf else without(self.outputs, "tf")
        self._joiner = Joiner(
            ("points", "scan_odom"), proposals & {self._proposal_port}, self.drops
        )
        self._previous: dict[str, Any] = {}
        self._odom_offset: Floats | None = None  # TF's odometry frame in that of `scan_odom`.
        self._field: Field | None = None
        self._localizer: Localizer | None = None
        self._health = Health()
        self._start = self._configured_start()
        if settings.map:
            self.inputs = without(self.inputs, "map")
            self._load(Path(settings.map))
        else:
            self.outputs = without(self.outputs, "loaded_map")

    @classmethod
    def compile_kernels(cls) -> None:
        cells = np.pad(np.zeros((39, 39), np.int8), 1, constant_values=100)
        corner = np.array((-HALF_WIDTH, -HALF_WIDTH, 0.0))
        field = build_field(OccupancyGrid("", 0.1, corner, cells), 0.1)
        tuning = MclSettings().tuning()
        localizer = Localizer(np.zeros(3), BLIND.covariance, tuning, np.random.default_rng(0))
        localizer.predict(BLIND, BLIND)
        samples = surface_samples(room_points(), 100)
        pose = inverse(localizer.correct(field, samples).pose)
        implausibility(field, samples, pose)

    def tf_edges(self) -> list[str]:
        return ["map -> odom"] if self.settings.broadcast_tf else []

    def shortfall(
        self, fed: Collection[str], recorded_types: Collection[str], is_last: bool
    ) -> str:
        if self.settings.initial_pose or "initialpose" in fed:
            return ""
        return "no start pose: give --initial-pose X Y YAW, since there is no initialpose topic"

    def start(self) -> Outputs:
        reason = NO_MAP if not self._field else "no scan yet" if self._start else NO_START
        outputs: Outputs = [("status", Status(0, "initializing", reason))]
        return [("loaded_map", self._field.grid), *outputs] if self._field else outputs

    def on_map(self, grid: OccupancyGrid) -> Outputs:
        self._check_frame("the map", grid.frame)
        check_grid(grid)
        self._field = build_field(grid, self.settings.hit_sigma)
        return []

    def on_initialpose(self, start: PoseEstimate) -> Outputs:
        self._check_frame("the initial pose", start.frame)
        if self._field is not None:
            check_on_map(self._field.grid, start.pose)
        self._start = Start(start.pose, start.covariance)
        return []

    def on_scan_tf_odom(self, odometry: Odometry) -> Outputs:
        return self._join("scan_tf_odom", odometry)

    def on_icp_odom(self, odometry: Odometry) -> Outputs:
        return self._join("icp_odom", odometry)

    def on_ekf_odom(self, odometry: Odometry) -> Outputs:
        return self._join("ekf_odom", odometry)

    def _load(self, path: Path) -> None:
        grid = load_map(path, self.settings.map_frame)
        try:
            if self._start is not None:
                check_on_map(grid, self._start.pose)
            self.on_map(grid)
        except BadMessage as problem:
            raise InputError(f"{path}: {problem}") from None

    def _check_frame(self, what: str, frame: str) -> None:
        if frame not in ("", self.settings.map_frame):
            detail = f"{what} is in frame '{frame}', but map_frame is '{self.settings.map_frame}'"
            raise BadMessage("wrong frame", detail)

    def _configured_start(self) -> Start | None:
        if not self.settings.initial_pose:
            return None
        position, yaw = self.settings.initial_spread
        return Start(np.array(self.settings.initial_pose), np.diag((position, position, yaw)) ** 2)

    def _process(self, groups: list[dict[str, Any]]) -> Outputs:
        outputs: Outputs = []
        for group in groups:
            try:
                outputs += self._update(group)
            except BadMessage as problem:
                self.drops.add(problem)
                if self._localizer is None:
                    stamp = group["points"].stamp
                    outputs.append(("status", Status(stamp, "initializing", str(problem))))
        return outputs

    def _update(self, group: dict[str, Any]) -> Outputs:
        samples = surface_samples(group["points"].table(POINT_FIELDS), self.settings.max_beams)
        odometry, port = group["scan_odom"], self._proposal_port
        if odometry.frame == self.settings.map_frame:
            raise BadMessage(
                "wrong frame", f"map_frame is '{odometry.frame}', as is the odometry's"
            )
        if seen := group.get("scan_tf_odom"):
            self._odom_offset = compose(odometry.pose, inverse(seen.pose))
        previous, self._previous = self._previous, group
        wheels = step_between(previous.get("scan_odom"), odometry)
        proposal = step_between(previous.get(port), group.get(port)) or wheels or BLIND
        if previous and not wheels and odometry.stamp < previous["scan_odom"].stamp - HISTORY:
            # Both the clock and the odometry jumped back: a bag has started over.
            self._start = self._start or self._configured_start()
        if self._start:
            self._start.follow(proposal)
        if self._field is None:
            raise BadMessage("no map", NO_MAP)

        if self._start:
            start, self._start = self._start, None
            check_on_map(self._field.grid, start.pose)
            self._localizer = Localizer(
                start.pose, start.covariance, self.settings.tuning(), self.random
            )
            self._health = Health()
            has_odometry = True
        elif self._localizer:
            self._localizer.predict(proposal, wheels or BLIND)
            has_odometry = wheels is not None
        else:
            raise BadMessage("no start pose", NO_START)
        estimate = self._localizer.correct(self._field, samples)
        return self._announce(estimate, self._localizer, odometry, has_odometry)

    def _announce(
        self, estimate: Estimate, localizer: Localizer, odometry: Odometry, has_odometry: bool
    ) -> Outputs:
        stamp, frame = odometry.stamp, self.settings.map_frame
        state, reason = self._health.judge(
            estimate.agreement, estimate.dominance, estimate.sigma, has_odometry
        )
        covariance = self._health.widened(estimate.covariance)
        particles = localizer.particles
        values: dict[str, float | str] = {
            "agreement": self._health.agreement or 0.0,
            "particles": len(particles.poses),
        }
        outputs: Outputs = []
        if self.settings.broadcast_tf:
            correction = compose(estimate.pose, inverse(odometry.pose))
            if self._odom_offset is not None:
                correction = compose(correction, self._odom_offset)
            until = stamp + round(self.settings.transform_tolerance * SECOND)
            outputs.append(
                ("tf", Transforms([Transform(until, frame, odometry.frame, *lift(correction))]))
            )
        return [
            *outputs,
            ("status", Status(stamp, state, reason, values)),
            ("pose", PoseEstimate(stamp, frame, estimate.pose, covariance)),
            ("particles", Poses(stamp, frame, particles.representatives(SHOWN_PARTICLES))),
        ]
