"""What replay needs from a recording."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator

from ..errors import BadMessage
from ..messages import Message


class Recording(ABC):
    name: str
    topics: dict[str, str]  # The ROS type of each topic that holds a message.
    progress: float = 0.0  # The share read so far.
    time: int = 0  # When the latest message was recorded, which may not be its stamp.
    has_receive_times = False  # Whether that time is from a clock of its own.
    flaws: tuple[str, ...] = ()  # Of its files, as found so far.
    slashed: frozenset[str] = frozenset()  # Frame names that were read without their first slash.

    def warn(self, flaw: str) -> None:
        if flaw not in self.flaws:
            self.flaws += (flaw,)
            logging.getLogger(__name__).warning("%s", flaw)

    @abstractmethod
    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, Message | BadMessage]]:
        """Stream the given topics in recorded order. A damaged message comes as its error."""
