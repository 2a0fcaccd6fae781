"""The decorator that turns a hot loop into a cached Numba kernel."""

import fcntl
import gc
import hashlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., object])


@cache
def _cache_folder() -> str:
    """A folder named after all kernel sources.

    Numba notices a change only in a kernel's own file, so after an upgrade it would keep
    running the old version of a kernel called from another file. Constants are compiled in too,
    so those that a kernel reads must live in a file with a kernel.
    """
    package = Path(__file__).parent
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source:
            digest.update(source)
    parent = Path(numba.config.CACHE_DIR or package / "__pycache__")
    return str(parent / f"kernels-{digest.hexdigest()[:12]}")


def compile_by(owner: type, method: str) -> None:
    """Call a class's method that runs its kernels.

    The compiler never gives its memory back, so the first time another process fills the cache.
    """
    done = Path(_cache_folder()) / f"{owner.__name__}.{method}"
    with _compiling() as lock:
        with suppress(OSError):
            if not (numba.config.DISABLE_JIT or done.exists()):
                done.parent.mkdir(parents=True, exist_ok=True)
                done.touch()
                script = f"import {owner.__module__} as m; m.{owner.__name__}.{method}()"
                environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
                command = sys.executable, "-c", script
                subprocess.run(command, capture_output=True, env=environment, pass_fds=lock)
        with event.install_timer("numba:compile", lambda _: gc.collect()):
            getattr(owner, method)()


@contextmanager
def _compiling() -> Iterator[tuple[int, ...]]:
    """One process at a time: Numba's cache index is not safe against several writers."""
    with ExitStack() as held:
        lock: tuple[int, ...] = ()
        with suppress(OSError):
            lock = (held.enter_context(Path(__file__).open()).fileno(),)
            fcntl.flock(lock[0], fcntl.LOCK_EX)
        yield lock


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the machine code for later runs."""
    compile_lazily = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    compiled = compile_lazily(function)
    if numba.config.DISABLE_JIT:
        return function
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        compiled.enable_caching()
    except RuntimeError:
        pass  # Nowhere to write, as on a read-only root: compile at each start.
    finally:
        numba.config.CACHE_DIR = users_folder
    return cast(Function, compiled)
