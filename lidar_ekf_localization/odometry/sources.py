"""The odometry pose and the sensor mounts at any recent time, from TF or from a topic."""

from ..arrays import Floats
from ..errors import BadMessage
from ..geometry.spatial import Rigid, lift
from ..geometry.transform_tree import Track, TransformTree, TransformUnavailable
from ..messages import SECOND, Odometry

AUTO = "auto"
STALE = SECOND  # A source this far behind a scan has stopped, or runs on another clock.
REACH = SECOND // 2  # How far odometry is extrapolated when nothing better will come.
MOUNT_REACH = 3600 * SECOND  # Fixed links are often repeated on /tf, at a leisurely rate.


class RobotFrames:
    """Answers for one robot. Frame names left to `auto` are settled by the first usable scan."""

    def __init__(self, odom_frame: str, base_frame: str, source: str) -> None:
        self.tree = TransformTree()
        self._odom_frame = odom_frame
        self._base_frame = base_frame
        self._sources = ("tf", "topic") if source == AUTO else (source,)
        self._topic: Track | None = None
        self._topic_child = ""

    def add_odometry(self, message: Odometry) -> None:
        if self._topic is None or self._topic.parent != message.frame:
            self._topic = Track(message.frame)
        self._topic_child = message.child_frame
        self._topic.add(message.stamp, lift(message.pose))

    @property
    def base_frame(self) -> str:
        if self._base_frame != AUTO:
            return self._base_frame
        frames = self.tree.frames
        usual = [name for name in ("base_link", "base_footprint") if name in frames]
        return usual[0] if usual else self._topic_child or "base_link"

    @property
    def odom_frame(self) -> str:
        if self._odom_frame != AUTO:
            return self._odom_frame
        if self._topic and self._topic.parent and "odom" not in self.tree.frames:
            return self._topic.parent
        return "odom"

    def settle_names(self) -> None:
        self._odom_frame, self._base_frame = self.odom_frame, self.base_frame

    def source_for(self, stamp: int) -> tuple[str, int | None]:
        """The source to use at this time, and its newest stamp (None if it never moves).

        TF comes first: `map -> odom` is only right on top of the `odom -> base` that others see.
        """
        problems = []
        for source in self._sources:
            try:
                newest = self._newest(source)
            except TransformUnavailable as error:
                problems.append(str(error))
                continue
            if newest is None or newest >= stamp - STALE:
                return source, newest
            problems.append(
                f"the odometry from {'TF' if source == 'tf' else 'the topic'} is "
                f"{(stamp - newest) / SECOND:.3f} s behind the scan's stamp"
            )
        raise BadMessage("no odometry", "no odometry for the scans: " + ", and ".join(problems))

    def pose(self, source: str, stamp: int) -> Floats:
        """The base in the odometry frame."""
        try:
            if source == "tf":
                return self.tree.lookup(self.odom_frame, self.base_frame, stamp, REACH).planar()
            assert self._topic is not None
            pose = self._topic.at(stamp, REACH)
        except TransformUnavailable as gap:
            raise BadMessage("no odometry", f"no odometry at the scan's stamp: it {gap}") from None
        if self._topic_child not in ("", self.base_frame):
            pose = pose.then(self._link(self._topic_child, self.base_frame, stamp, "base_frame"))
        return pose.planar()

    def mount(self, sensor_frame: str, stamp: int) -> Rigid:
        return self._link(self.base_frame, sensor_frame, stamp, "mount")

    def _link(self, target: str, source: str, stamp: int, remedy: str) -> Rigid:
        try:
            return self.tree.lookup(target, source, stamp, MOUNT_REACH)
        except TransformUnavailable as error:
            raise BadMessage(
                "no transform", f"{error}; publish it, or give the '{remedy}' setting"
            ) from None

    def _newest(self, source: str) -> int | None:
        if source == "tf":
            return self.tree.latest(self.odom_frame, self.base_frame)
        if self._topic is None:
            raise TransformUnavailable("no message on the odometry topic")
        return self._topic.stamps[-1]
