"""Writing a set of result files so that a failure leaves the earlier set untouched."""

import shutil
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError


@contextmanager
def results_folder(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` if the block succeeds."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    scratch = None
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"the output folder {folder} is a file")
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        (scratch / "new").mkdir()
        yield scratch / "new"
        _swap_in(scratch, folder)
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror or error}") from None
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            with suppress(OSError):
                path.rmdir()  # Succeeds only if nothing came of it.


def _swap_in(scratch: Path, folder: Path) -> None:
    names = sorted(path.name for path in (scratch / "new").iterdir())
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"cannot write {folder / name}: a folder has that name")
    moves = [(folder / name, scratch / name) for name in names if (folder / name).exists()]
    moves += [(scratch / "new" / name, folder / name) for name in names]
    done = []
    with _uninterrupted():
        try:
            for source, target in moves:
                source.replace(target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                target.replace(source)
            raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    before = signal.pthread_sigmask(
        signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    )
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
