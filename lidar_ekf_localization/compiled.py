"""The decorator that turns a hot loop into a cached Numba kernel."""

import fcntl
import gc
import hashlib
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


@contextmanager
def compiling() -> Iterator[None]:
    """One process at a time: Numba's cache index is not safe against several writers."""
    with ExitStack() as held:
        with suppress(OSError):
            fcntl.flock(held.enter_context(Path(__file__).open()), fcntl.LOCK_EX)
        # The compiler leaves a great deal behind.
        with event.install_timer("numba:compile", lambda _: gc.collect()):
            yield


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
