"""Telling recordings apart by their content."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import InputError
from ..textfiles import reading
from .base import Recording
from .carmen import CarmenLog

BAG_SIGNATURES = {
    b"#ROSBAG V": ".bag",
    b"\x89MCAP": ".mcap",
    b"SQLite format 3": ".db3",
    b"\x28\xb5\x2f\xfd": ".zstd",
}


@contextmanager
def open_recording(path: Path) -> Iterator[Recording]:
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if path.is_dir() and not (path / "metadata.yaml").exists():
        path = _only_bag_in(path)
    suffix = "" if path.is_dir() else _bag_suffix(path)
    if suffix is None:
        yield CarmenLog(path)
        return
    from .bags import Bag  # Slow to import.

    with ExitStack() as resources:
        yield Bag(path, suffix, resources)


def _bag_suffix(path: Path) -> str | None:
    with reading(path, "recording") as file:
        start = file.read(16)
    if not start:
        raise InputError(f"recording {path} is empty")
    return next((end for mark, end in BAG_SIGNATURES.items() if start.startswith(mark)), None)


def _only_bag_in(folder: Path) -> Path:
    bags = sorted(file for end in BAG_SIGNATURES.values() for file in folder.glob(f"*{end}"))
    if len(bags) == 1:
        return bags[0]
    inside = [*bags, *sorted(file.parent for file in folder.glob("*/metadata.yaml"))]
    hint = f"; name one of: {', '.join(str(path) for path in inside[:10])}" if inside else ""
    raise InputError(f"the folder {folder} is not a rosbag2, as it has no metadata.yaml{hint}")
