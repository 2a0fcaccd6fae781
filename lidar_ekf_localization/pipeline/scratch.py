"""A folder that lasts as long as this process, in memory if possible."""

import atexit
import fcntl
import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

MEMORY, PREFIX = Path("/dev/shm"), "lidar-ekf-launch-"
SETTLED = 60  # Seconds, after which an owner has surely taken its lock.


def scratch_folder(parent: Path | None = None) -> Path:
    """Those that killed processes left behind are removed."""
    parent = parent or (MEMORY if os.access(MEMORY, os.W_OK) else Path(tempfile.gettempdir()))
    for other in parent.glob(f"{PREFIX}*"):
        with suppress(OSError):
            if time.time() - other.stat().st_mtime > SETTLED:
                with (other / "lock").open() as held:
                    fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(other)
    folder = Path(tempfile.mkdtemp(prefix=PREFIX, dir=parent))
    fcntl.flock(os.open(folder / "lock", os.O_CREAT | os.O_WRONLY), fcntl.LOCK_EX)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
