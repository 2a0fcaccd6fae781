"""Which of a recording's topics play which part on the robot."""

import re
from contextlib import suppress

import numpy as np

from ..errors import BadMessage
from ..geometry.spatial import Rigid, checked_rigid, rotate
from ..messages import Cloud, Fix, Imu, JointState, LaserScan, Odometry
from .signals import Signals, Stream

NO_WHEELS = re.compile("truth|filtered|fused|gps|gnss|ekf|icp|mocap|vicon|visual|laser|lidar")
TABLES = ("/sightings", "/detections")
OWN_CLOCK = 0.5  # Seconds. Stamps that differ by more are from different clocks.


class Robot:
    def __init__(self, signals: Signals, topics: dict[str, str] | None = None) -> None:
        """`topics` has the user's choices, by port."""
        self.signals, self._given = signals, topics or {}
        self.odom = self._choose(Odometry, "odom")
        self.joints = self._choose(JointState, "joint_states")
        self.imu = self._choose(Imu, "imu")
        self.fix = self._choose(Fix, "fix")
        edges = (edge for (parent, _), edge in signals.edges.items() if "odom" in parent)
        self.tf_odom = max(edges, key=lambda edge: (edge.moves, edge.count), default=None)
        usual = [name for name in ("base_link", "base_footprint") if name in signals.tree.frames]
        driver = self.odometry()[:1]
        self.base = usual[0] if usual else (driver and driver[0].child_frame) or "base_link"
        scanners = signals.of_type(LaserScan)
        self.vertical = [stream for stream in scanners if self._is_vertical(stream)]
        self.lidars = [stream for stream in scanners if stream not in self.vertical]
        self.lidars = self.lidars or [s for s in signals.of_type(Cloud) if s.topic not in TABLES]
        named = f"{self._given.get('scan', '')},{self._given.get('cloud', '')}".split(",")
        placed = [stream for stream in self.lidars if self.mount(stream)]
        chosen = [s for s in signals.streams.values() if s.topic in named and s.frames]
        self.lidars = chosen or placed or self.lidars[:1]
        self.lidars.sort(key=lambda stream: stream.topic != "/scan")

    def mount(self, stream: Stream) -> Rigid | None:
        return self.signals.mount(self.base, stream.frame)

    def odometry(self) -> list[Odometry]:
        """The driver's, from its topic or else from TF."""
        if self.odom:
            return self.odom.samples
        poses, unknown = [], np.zeros((3, 3))
        for link in self.tf_odom.samples if self.tf_odom else ():
            with suppress(BadMessage):
                pose = checked_rigid(link.translation, link.rotation, "").planar()
                poses.append(Odometry(link.stamp, link.parent, link.child, pose, unknown))
        return poses

    def delay(self, stream: Stream) -> float:
        """How much later than the wheels it stamps, if it has a clock of its own."""
        wheels = self.odom or self.joints
        if not (self.signals.recording.has_receive_times and wheels):
            return 0.0
        theirs, own = wheels.lateness, stream.lateness
        gap = float(np.median(theirs) - np.median(own)) if len(own) and len(theirs) else 0.0
        return round(gap, 3) if abs(gap) > OWN_CLOCK else 0.0

    def _choose(self, kind: type, port: str) -> Stream | None:
        def rank(stream: Stream) -> tuple[bool, bool, bool, int]:
            is_usual = stream.topic.endswith((f"/{port}", f"/{port}/data"))
            is_other = bool(NO_WHEELS.search(stream.topic)) and kind is Odometry
            return stream.topic != self._given.get(port), is_other, not is_usual, len(stream.topic)

        streams = self.signals.of_type(kind)
        if kind is Odometry:  # A pose in the map is somebody's result.
            streams = [
                stream
                for stream in streams
                if stream.topic == self._given.get(port)
                or not ("truth" in stream.topic or (stream.frame == "map" and rank(stream)[2]))
            ]
        return min(streams, key=rank, default=None)

    def _is_vertical(self, stream: Stream) -> bool:
        mount = self.mount(stream)
        return mount is not None and abs(rotate(mount.rotation, (0.0, 0.0, 1.0))[2]) < 0.5
