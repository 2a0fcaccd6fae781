"""Scans, or sightings and odometry, as the one stream of frames that `slam` works through."""

import math
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..association.search import MAX_FEATURES
from ..errors import BadMessage, Drops
from ..geometry.planar import between, compose, compose_covariance
from ..geometry.spatial import Rigid, from_euler, lift, rotate
from ..geometry.transform_tree import HISTORY, Track, TransformTree, TransformUnavailable
from ..messages import SIGHTING_FIELDS, Cloud, Odometry
from ..odometry.sources import MOUNT_REACH, REACH
from ..odometry.steps import BLIND, Step, step_between
from ..scan.circles import CIRCLE_FIELDS
from ..scan.projection import POINT_FIELDS
from ..scan.segments import SEGMENT_FIELDS
from ..slam.features import Features, blank, from_circles, from_segments, from_sightings
from ..slam.motion import odometry_covariance
from .slam_settings import SlamSettings

STILL = Step(np.zeros(3), np.zeros((3, 3)))
LONGEST_STEP, WIDEST_STEP = 1.0, 0.3  # Of a prediction between sightings, in metres and radians.
MAX_WAITING = 1000
FARTHEST = 1e4
JUMP = 5.0  # Metres between two odometry samples, beyond what 70 m/s explains.


class Frame(NamedTuple):
    odometry: Odometry
    since: Step  # The motion that the filter has not had yet.
    is_predicted: bool = False  # Whether it is to have it now.
    features: Features | None = None
    points: Floats | None = None
    is_announced: bool = True
    is_by_wheels: bool = True  # Else scan matching measured the motion.


class ScanFeed:
    """A robot at rest sees the same errors again and again, so only moving counts as news."""

    def __init__(self, settings: SlamSettings) -> None:
        self.count = 0
        self._settings = settings
        self._previous: dict[str, Any] = {}
        self._since, self._is_by_wheels = STILL, True

    def frame(self, group: dict[str, Any]) -> Frame:
        settings, previous, self._previous = self._settings, self._previous, group
        if previous:
            steps = (step_between(previous.get(p), group.get(p)) for p in ("ekf_odom", "scan_odom"))
            step = next(filter(None, steps), BLIND)
            self._is_by_wheels = (
                step_between(previous.get("icp_odom"), group.get("icp_odom")) is None
            )
            motion = compose(self._since.motion, step.motion)
            self._since = Step(motion, compose_covariance(*self._since, *step))
        self.count += 1
        since, (x, y, turn) = self._since, self._since.motion.tolist()
        is_far = math.hypot(x, y) >= settings.update_distance or abs(turn) >= settings.update_angle
        if not is_far and self.count > 2 * settings.probation:
            return Frame(group["scan_odom"], since)
        features = blank(0)
        if segments := group.get("segments"):
            table = segments.table(SEGMENT_FIELDS)
            features = from_segments(table, settings.min_wall_length, settings.landmark_noise)
        if circles := group.get("circles"):
            features = features.joined(
                from_circles(circles.table(CIRCLE_FIELDS), settings.landmark_noise)
            )
        points, self._since = group["points"].table(POINT_FIELDS), STILL
        return Frame(
            group["scan_odom"], since, True, _nearest(features), points, True, self._is_by_wheels
        )


class SightingFeed:
    """A sighting waits for the odometry at its stamp. Each odometry sample is announced."""

    def __init__(self, settings: SlamSettings, tree: TransformTree, drops: Drops) -> None:
        self._is_new_source = False
        self._settings, self._tree, self._drops = settings, tree, drops
        self._track: Track | None = None
        self._latest: Odometry | None = None
        self._anchor = np.zeros(3)  # The odometry pose that the filter is at.
        self._waiting: deque[Cloud] = deque()

    def add_sightings(self, cloud: Cloud) -> list[Frame]:
        self._waiting.append(cloud)
        if len(self._waiting) > MAX_WAITING:
            self._waiting.popleft()
            self._drops.add(BadMessage("no odometry", "no odometry has come for the sightings"))
        return self._release()

    def change_odometry(self) -> None:
        """The next sample is from another source, and may repeat the last one's stamp."""
        self._is_new_source = True

    def add_odometry(self, odometry: Odometry) -> list[Frame]:
        latest, is_new_source, self._is_new_source = self._latest, self._is_new_source, False
        if latest and not is_new_source and -HISTORY < odometry.stamp - latest.stamp <= 0:
            raise BadMessage("out of order (odometry)", "an odometry message is not the newest")
        if self._track is None or latest is None:
            self._track, self._anchor = Track(odometry.frame), odometry.pose
        elif is_new_source or _is_a_restart(latest, odometry):
            if not is_new_source:
                self._drops.note("odometry jump", "the odometry jumped; the pose was kept")
            self._track = Track(odometry.frame)
            self._anchor = compose(odometry.pose, between(latest.pose, self._anchor))
        self._latest = odometry
        self._track.add(odometry.stamp, lift(odometry.pose))
        frames = self._release() if self._waiting else []
        since = self._since(odometry.pose)
        x, y, turn = since.motion.tolist()
        if is_far := math.hypot(x, y) > LONGEST_STEP or abs(turn) > WIDEST_STEP:
            self._anchor = odometry.pose
        is_repeat = latest is not None and odometry.stamp == latest.stamp
        return [*frames, Frame(odometry, since, is_far, is_announced=not is_repeat)]

    def _since(self, pose: Floats) -> Step:
        motion = between(self._anchor, pose)
        return Step(motion, odometry_covariance(motion, self._settings.odometry_noise))

    def _release(self) -> list[Frame]:
        frames, latest = [], self._latest
        while self._waiting and latest and self._track:
            if 0 < self._waiting[0].stamp - latest.stamp < HISTORY:
                break
            cloud = self._waiting.popleft()
            try:
                pose = self._track.at(cloud.stamp, REACH).planar()
                features = self._features(cloud, latest.child_frame)
            except TransformUnavailable as gap:
                self._drops.add(BadMessage("no odometry", f"for a sighting, the odometry {gap}"))
            except BadMessage as problem:
                self._drops.add(problem)
            else:
                since, self._anchor = self._since(pose), pose
                odometry = replace(latest, stamp=cloud.stamp, pose=pose)
                frames.append(Frame(odometry, since, True, features, is_announced=False))
        return frames

    def _features(self, cloud: Cloud, base_frame: str) -> Features:
        settings, table = self._settings, cloud.columns(SIGHTING_FIELDS)
        is_whole = (table[:, 0] > 0) & (table[:, 0] < FARTHEST) & (abs(table[:, 1]) < 2 * math.tau)
        for _ in range(len(table) - np.count_nonzero(is_whole)):
            detail = "mapping needs each sighting's range in metres and its bearing in radians"
            self._drops.add(BadMessage("incomplete sighting", detail))
        table = table[is_whole]
        table[~(table[:, 2] >= 0) | np.isinf(table[:, 2]), 2] = np.nan
        sigmas, usual = table[:, 3:], (settings.sigma_range, settings.sigma_bearing)
        table[:, 3:] = np.where((sigmas > 0) & (sigmas < FARTHEST), sigmas, usual)
        mount = self._mount(cloud, base_frame)
        table[:, 1] *= math.copysign(1.0, rotate(mount.rotation, (0.0, 0.0, 1.0))[2])
        return _nearest(from_sightings(table, mount.planar(), settings.landmark_noise))

    def _mount(self, cloud: Cloud, base_frame: str) -> Rigid:
        if self._settings.mount:
            x, y, z, roll, pitch, yaw = self._settings.mount
            return Rigid((x, y, z), from_euler(roll, pitch, yaw))
        try:
            return self._tree.lookup(
                base_frame, cloud.frame or base_frame, cloud.stamp, MOUNT_REACH
            )
        except TransformUnavailable as error:
            raise BadMessage("no transform", f"{error}; publish it, or give 'mount'") from None


def _is_a_restart(before: Odometry, after: Odometry) -> bool:
    reach = JUMP + 70e-9 * (after.stamp - before.stamp)
    return after.stamp < before.stamp or math.dist(before.pose[:2], after.pose[:2]) > reach


def _nearest(features: Features) -> Features:
    """As many as association takes."""
    if len(features.items) <= MAX_FEATURES:
        return features
    return features.chosen(
        np.argsort(np.hypot(*features.items[:, :2].T))[:MAX_FEATURES].astype("i4")
    )
