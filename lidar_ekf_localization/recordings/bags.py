"""ROS 1 bags and rosbag2, read through rosbags."""

import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ..errors import BadMessage, InputError
from ..messages import ROS_TYPES, Message, Transforms
from .base import Recording
from .decode import DECODERS

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

RENAMED_TYPES = {"tf/msg/tfMessage": ROS_TYPES[Transforms]}
_DECODERS = {ROS_TYPES[kind]: decoder for kind, decoder in DECODERS.items()}


class Bag(Recording):
    """Only standard types are read, so a bag's own definitions are never needed or parsed.

    `suffix` says what the file's content is, as rosbags would like it to be named.
    """

    def __init__(self, path: Path, suffix: str, resources: ExitStack) -> None:
        self.name = str(path)
        with self._reading():
            self._reader: Any
            if suffix == ".bag":
                store = get_typestore(Stores.ROS1_NOETIC)
                if ROS_TYPES[Transforms] not in store.types:
                    definition = "geometry_msgs/TransformStamped[] transforms"
                    store.register(get_types_from_msg(definition, ROS_TYPES[Transforms]))
                self._reader, self._deserialize = rosbag1.Reader(path), store.deserialize_ros1
            else:
                self._reader = rosbag2.Reader(_as_rosbags_expects(path, suffix, resources))
                self._deserialize = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr
            resources.enter_context(self._reader)
        self._connections = [entry for entry in self._reader.connections if entry.msgcount]
        self.topics = {_topic(entry): _type(entry) for entry in self._connections}

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, Message | BadMessage]]:
        wanted = [
            entry
            for entry in self._connections
            if _topic(entry) in topics and _type(entry) == self.topics[_topic(entry)]
        ]
        expected = sum(entry.msgcount for entry in wanted)
        for count, (connection, time, data) in enumerate(self._raw(wanted), 1):
            self.time, self.progress = time, count / expected
            topic, ros_type = _topic(connection), _type(connection)
            message: Message | BadMessage
            try:
                message = _DECODERS[ros_type](self._deserialize(data, ros_type))
            except SerdeError:
                message = BadMessage("unreadable", f"a message on {topic} is no valid {ros_type}")
            except BadMessage as problem:
                message = problem
            yield topic, message

    def _raw(self, connections: list[Any]) -> Iterator[tuple[Any, int, bytes]]:
        with self._reading():
            if connections:  # None would mean all.
                yield from self._reader.messages(connections)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """rosbags lets through whatever SQLite, zstd, struct or an assertion raise."""
        try:
            yield
        except PermissionError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        except Exception as error:
            cause = " ".join(str(error).split()) or "its index does not match its content"
            raise InputError(f"the bag {self.name} is truncated or damaged: {cause}") from None


def _topic(connection: Any) -> str:
    return "/" + str(connection.topic).lstrip("/")


def _type(connection: Any) -> str:
    return RENAMED_TYPES.get(connection.msgtype, str(connection.msgtype))


def _as_rosbags_expects(path: Path, suffix: str, resources: ExitStack) -> Path:
    """rosbags goes by a bare file's suffix, and does not unpack one."""
    if path.is_dir() or path.suffix == suffix != ".zstd":
        return path
    folder = Path(resources.enter_context(TemporaryDirectory()))
    if suffix != ".zstd":
        link = folder / f"bag{suffix}"
        link.symlink_to(path.resolve())
        return link
    unpacked = folder / ("bag.mcap" if ".mcap" in path.suffixes else "bag.db3")
    with zstd.open(path) as source, unpacked.open("wb") as target:
        shutil.copyfileobj(source, target)
    return unpacked
