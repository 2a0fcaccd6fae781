"""Bringing together the messages that belong to one scan."""

from collections.abc import Iterable
from typing import Any

from ..errors import BadMessage
from .base import Drops

PATIENCE = 5  # Later scans that may pile up behind an incomplete one.
MAX_WAITING = 200


class Joiner:
    """Groups messages by equal stamp, and releases the groups in the order of the first port.

    It waits for an optional port only while that port is alive, so a stage that dies delays its
    listeners once and does not stop them.
    """

    def __init__(self, required: Iterable[str], optional: Iterable[str], drops: Drops) -> None:
        self._required = list(required)
        self._waiting: dict[str, list[Any]] = {port: [] for port in (*self._required, *optional)}
        self._silent: set[str] = set()
        self._drops = drops

    def add(self, port: str, message: Any) -> list[dict[str, Any]]:
        self._silent.discard(port)
        queue = self._waiting[port]
        queue.append(message)
        del queue[:-MAX_WAITING]
        return self.release(PATIENCE)

    def release(self, patience: int = 0) -> list[dict[str, Any]]:
        groups = []
        leaders = self._waiting[self._required[0]]
        while leaders:
            stamp = leaders[0].stamp
            places = {port: _find(queue, stamp) for port, queue in self._waiting.items()}
            missing = [port for port, place in places.items() if place is None]
            if len(leaders) <= patience and not self._silent.issuperset(missing):
                break
            group = {}
            for port, place in places.items():
                if place is not None:
                    group[port] = self._waiting[port][place]
                    del self._waiting[port][: place + 1]
            self._silent.update(port for port in missing if port not in self._required)
            for port in missing:
                self._drops.add(
                    BadMessage(f"no {port}", f"'{port}' did not come in time for a scan")
                )
            if all(port in group for port in self._required):
                groups.append(group)
        return groups


def _find(queue: list[Any], stamp: int) -> int | None:
    for place, message in enumerate(queue):
        if message.stamp == stamp:
            return place
    return None
