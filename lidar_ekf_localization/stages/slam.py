"""The stage that builds a map of landmarks, and localizes in it meanwhile."""

import math
from collections import deque
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ..association.clouds import read_answer, request_cloud
from ..association.search import Rules
from ..errors import BadMessage, InputError
from ..geometry.planar import follow
from ..geometry.transform_tree import TransformTree
from ..maps.drawing import draw_grid
from ..maps.landmarks import write_landmarks
from ..maps.map_server import save_map
from ..messages import (
    ROS_TYPES,
    SECOND,
    Cloud,
    LandmarkMarkers,
    LaserScan,
    OccupancyGrid,
    Odometry,
    PoseEstimate,
    State,
    Status,
    Transforms,
)
from ..slam.mapper import Mapper
from ..slam.pekf import PrintedPekf
from ..slam.question import Question
from ..slam.survey import current_survey, final_survey
from .base import Outputs, Port, without
from .data_association import PAIRINGS, REQUESTS, answered
from .ekf_proposal import EKF_ODOM, ICP_ODOM
from .feature_extraction import CIRCLES, SEGMENTS
from .joiner import Joiner
from .odometry_fusion import FUSED_ODOM
from .per_scan import PerScanStage
from .scan_frontend import POINTS, SCAN_ODOM
from .slam_feeds import Frame, ScanFeed, SightingFeed
from .slam_settings import SlamSettings
from .transforms import SLOW_PERIOD, TfListener, map_to_odom

PATIENCE, MAX_BACKLOG = 3 * SECOND // 10, 100  # For an answer: by the stamps, and in frames.
MARKER_PERIOD, MARKER_LANDMARKS = 2 * SECOND, 100  # The period is per so many landmarks.
BLIND_TRAVEL = 10.0  # Metres without a known landmark, from which the state is degraded.
MOST_MISFIT = 0.2
CONTRADICTION = (
    "the sightings contradict the odometry; check that angles are in radians and "
    "counter-clockwise, and the mount"
)


class Slam(PerScanStage[SlamSettings], TfListener[SlamSettings]):
    """Maps segments, circles and sightings with a Kalman filter, and owns `map -> odom`."""

    settings_type = SlamSettings
    inputs = {
        "scan_odom": SCAN_ODOM,
        "icp_odom": ICP_ODOM,
        "ekf_odom": EKF_ODOM,
        "points": POINTS,
        "segments": SEGMENTS,
        "circles": CIRCLES,
        "sightings": Port(Cloud, "sightings", "Ranges and bearings, in place of scans", "sensor"),
        "fused_odom": FUSED_ODOM,
        "odom": Port(Odometry, "odom", "For sightings, while there is no `fused_odom`", "sensor"),
        "tf": Port(Transforms, "/tf", "`odom -> base`", "sensor"),
        "tf_static": Port(
            Transforms, "/tf_static", "The mount of the sightings' sensor", "latched"
        ),
        "pairings": PAIRINGS,
    }
    outputs = {
        "broadcast": Port(Transforms, "/tf", "`map -> odom`"),
        "status": Port(Status, "status", "The state, its reason and the map's size", "latched"),
        "pose": Port(PoseEstimate, "pose", "The base in the map frame", "latched"),
        "markers": Port(
            LandmarkMarkers, "landmarks", "Landmarks with their 95 % ellipses", is_for_show=True
        ),
        "grid": Port(OccupancyGrid, "map", "The occupancy grid, whenever it is saved", "latched"),
        "requests": REQUESTS,
    }
    can_save = True

    def __init__(self, settings: SlamSettings, random: np.random.Generator) -> None:
        super().__init__(settings, random)
        self.outputs = self.outputs if settings.broadcast_tf else without(self.outputs, "broadcast")
        if settings.association == "internal":
            self.inputs = without(self.inputs, "pairings")
            self.outputs = without(self.outputs, "requests")
        elif settings.rules() != Rules():
            detail = "data_association goes by its own 'method' and 'confidence', not by slam's"
            self.drops.note("association elsewhere", detail)
        self.tree = TransformTree()
        self.mapper = self._new_mapper()
        self._joiner = Joiner(
            ("points", "scan_odom"), ("icp_odom", "ekf_odom", "segments", "circles"), self.drops
        )
        self._scans, self._sightings = (
            ScanFeed(settings),
            SightingFeed(settings, self.tree, self.drops),
        )
        self._frames: deque[Frame] = deque()
        self._asked: tuple[Question, Cloud] | None = None
        self._is_node_silent = self._has_fused = False
        self._pose = self.mapper.pose()
        self._blind_travel = math.inf
        self._status: Status | None = None
        self._drawn: tuple[int, int] | None = None  # When, and for how long that lasts.

    @classmethod
    def compile_kernels(cls) -> None:
        from .slam_rehearsal import rehearse

        rehearse()

    def tf_edges(self) -> list[str]:
        return ["map -> odom"] if self.settings.broadcast_tf else []

    def ignores(self, port: str, recorded_types: Collection[str]) -> bool:
        return port in ("odom", "sightings") and ROS_TYPES[LaserScan] in recorded_types

    def shortfall(
        self, fed: Collection[str], recorded_types: Collection[str], is_last: bool
    ) -> str:
        if "points" in fed or ("sightings" in fed and ("odom" in fed or "fused_odom" in fed)):
            return ""
        return "mapping needs odometry, and either scans or sightings"

    def start(self) -> Outputs:
        return [("status", Status(0, "initializing", "no scan or sighting yet"))]

    def on_icp_odom(self, odometry: Odometry) -> Outputs:
        return self._join("icp_odom", odometry)

    def on_ekf_odom(self, odometry: Odometry) -> Outputs:
        return self._join("ekf_odom", odometry)

    def on_segments(self, cloud: Cloud) -> Outputs:
        return self._join("segments", cloud)

    def on_circles(self, cloud: Cloud) -> Outputs:
        return self._join("circles", cloud)

    def on_sightings(self, cloud: Cloud) -> Outputs:
        if self._scans.count:
            raise BadMessage(
                "sightings beside scans", "while there are scans, sightings are not used"
            )
        return self._work(self._sightings.add_sightings(cloud))

    def on_fused_odom(self, odometry: Odometry) -> Outputs:
        if not self._has_fused:
            self._has_fused = True
            self._sightings.change_odometry()
        return self._follow(odometry)

    def on_odom(self, odometry: Odometry) -> Outputs:
        return [] if self._has_fused else self._follow(odometry)

    def on_pairings(self, answer: Cloud) -> Outputs:
        self._is_node_silent = False
        if self._asked is None or answer.stamp != self._asked[1].stamp:
            return []
        return self._conclude(answer) + self._work([])

    def finish(self) -> Outputs:
        outputs = super().finish()
        self._is_node_silent = True
        return outputs + self._work([])

    def save(self, folder: Path) -> Outputs:
        frames, settings = self.mapper.history.keyframes, self.settings
        if not any(len(f.numbers) or (f.points is not None and len(f.points)) for f in frames):
            causes = (self.drops.details[reason] for reason, _ in self.drops.counts.most_common())
            raise InputError(f"there is no map yet: {next(causes, 'no scan or sighting has come')}")
        survey, poses = final_survey(self.mapper)
        landmarks = survey.landmarks()
        write_landmarks(folder / "landmarks.csv", landmarks)
        outputs: Outputs = [
            ("markers", LandmarkMarkers(frames[-1].stamp, settings.map_frame, landmarks))
        ]
        if scans := [frame.points for frame in frames if frame.points is not None]:
            poses = poses[[frame.points is not None for frame in frames]]
            grid = draw_grid(settings.map_frame, poses, scans, settings.grid_resolution)
            save_map(grid, folder / "map.yaml")
            outputs.append(("grid", grid))
        return outputs

    def _new_mapper(self) -> Mapper:
        start = np.array(self.settings.initial_pose or (0.0, 0.0, 0.0))
        return Mapper(self.settings.plan(), start, self.drops)

    def _follow(self, odometry: Odometry) -> Outputs:
        return [] if self._scans.count else self._work(self._sightings.add_odometry(odometry))

    def _process(self, groups: list[dict[str, Any]]) -> Outputs:
        if groups and not self._scans.count and not self.mapper.history.keyframes:
            self.mapper = self._new_mapper()  # So that the first scan is the origin.
        return self._work([self._scans.frame(group) for group in groups])

    def _work(self, frames: list[Frame]) -> Outputs:
        """Through the waiting frames, up to one whose answer is still to come."""
        waiting, outputs = self._frames, []
        waiting += frames
        while waiting:
            frame = waiting[0]
            if self._asked:
                waited = abs(waiting[-1].odometry.stamp - frame.odometry.stamp)
                if waited <= PATIENCE and len(waiting) <= MAX_BACKLOG and not self._is_node_silent:
                    break
                self._is_node_silent = True
                self.drops.note(
                    "no pairings", "data_association did not answer, so slam did its work"
                )
                outputs += self._conclude(None)
                continue
            if frame.is_predicted:
                self.mapper.predict(frame.since, frame.is_by_wheels)
                self._blind_travel += math.hypot(*frame.since.motion[:2].tolist())
            if frame.features is None:
                if frame.is_predicted:
                    self._pose = self.mapper.pose()
                outputs += self._announce(waiting.popleft())
                continue
            if not len(frame.features.items):
                self.drops.note("no features", "a scan or a sighting message held nothing to map")
            question = self.mapper.question(frame.features)
            where = frame.odometry.stamp, frame.odometry.child_frame
            request = request_cloud(
                *where, question.items, question.covariance, len(question.features.items)
            )
            self._asked = question, request
            if self.settings.association == "internal" or not question.is_open:
                outputs += self._conclude(None)
            elif self._is_node_silent:
                outputs += [*self._conclude(None), ("requests", request)]
                self.drops.note(
                    "no pairings", "data_association did not answer, so slam did its work"
                )
            else:
                return [*outputs, ("requests", request)]
        return outputs

    def _conclude(self, answer: Cloud | None) -> Outputs:
        assert self._asked is not None
        (question, request), frame = self._asked, self._frames[0]
        answer = answer or answered(request, self.settings.rules(), self.drops)
        chosen = read_answer(answer, len(question.features.items), len(question.slots))
        self._asked = None
        self._frames.popleft()
        if self.mapper.update(frame.odometry.stamp, question, chosen, frame.points):
            self._blind_travel = 0.0
        self._pose = self.mapper.pose()
        return self._announce(frame)

    def _announce(self, frame: Frame) -> Outputs:
        if not frame.is_announced:
            return []
        odometry, settings, (pose, covariance) = frame.odometry, self.settings, self._pose
        if not frame.is_predicted:
            pose, covariance = follow(pose, covariance, *frame.since)
        estimate = PoseEstimate(odometry.stamp, settings.map_frame, pose, covariance)
        last, (state, reason) = self._status, self._judge()
        if (
            last
            and not self._scans.count
            and last.state == state
            and abs(odometry.stamp - last.stamp) < SLOW_PERIOD
        ):
            return [("pose", estimate)]
        self._status = Status(odometry.stamp, state, reason, self._figures())
        outputs: Outputs = [
            ("status", self._status),
            ("pose", estimate),
            *self._markers(odometry.stamp),
        ]
        if settings.broadcast_tf and "broadcast" not in self.unheard:
            correction = map_to_odom(self.tree, estimate, odometry, settings.transform_tolerance)
            outputs.insert(0, ("broadcast", correction))
        return outputs

    def _judge(self) -> tuple[State, str]:
        if self._blind_travel == math.inf:
            return "initializing", "no landmark has been seen again yet"
        if self.mapper.misfit > MOST_MISFIT:
            self.drops.note("contradicting sightings", CONTRADICTION)
            return "degraded", CONTRADICTION
        if self._blind_travel > BLIND_TRAVEL or self._scans.is_blind:
            return "degraded", "no known landmark is in view, so the pose follows odometry"
        return "tracking", "known landmarks are being seen"

    def _figures(self) -> dict[str, float | str]:
        local = self.mapper.local
        figures: dict[str, float | str] = {
            "landmarks_in_local_map": len(local.records),
            "local_maps": len(self.mapper.atlas.maps) + 1,
        }
        if isinstance(local.ekf, PrintedPekf):
            figures["heading_norm"] = local.ekf.heading_norm
        return figures

    def _markers(self, stamp: int) -> Outputs:
        """Less often as the map grows, so that their share of the time does not."""
        if "markers" in self.unheard:
            return []
        if self._drawn and abs(stamp - self._drawn[0]) < self._drawn[1]:
            return []
        landmarks = current_survey(self.mapper).landmarks()
        self._drawn = stamp, MARKER_PERIOD * (1 + len(landmarks.kinds) // MARKER_LANDMARKS)
        return [("markers", LandmarkMarkers(stamp, self.settings.map_frame, landmarks))]
