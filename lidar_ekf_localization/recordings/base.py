"""What replay needs from a recording."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator

from ..errors import BadMessage
from ..messages import Message


class Recording(ABC):
    name: str
    topics: dict[str, str]  # The ROS type of each topic that holds a message.
    progress: float = 0.0  # The share read so far.
    time: int = 0  # When the latest message was recorded, which may not be its stamp.

    @abstractmethod
    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, Message | BadMessage]]:
        """Stream the given topics in recorded order. A damaged message comes as its error."""
