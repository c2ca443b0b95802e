"""Compiles C into shared libraries, once, and keeps them on disk.

DOLFINx's own cache is not used: its lock files outlive a killed run. Here the lock is the operating system's, and a
library appears under its name only when it is whole.
"""

import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from calorx.errors import SolveError

_FLAGS = (
    *("-std=gnu17", "-O3", "-fPIC", "-shared", "-fopenmp-simd", "-fno-semantic-interposition"),
    # These let products with zeros of the basis tables fold away. NaN still reaches the results through the data.
    *("-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros"),
    # A cell's nine divisions by its determinant become one.
    "-freciprocal-math",
)
_INSTALL = "apt-get install gcc libc6-dev"


def address(array: NDArray[Any]) -> ctypes.c_void_p:
    assert array.flags.c_contiguous
    return ctypes.c_void_p(array.ctypes.data)


def addresses(arrays: Sequence[NDArray[Any]]) -> ctypes.Array[ctypes.c_void_p]:
    return (ctypes.c_void_p * len(arrays))(*map(address, arrays))


@cache
def routines(header: Path) -> ctypes.CDLL:
    """The functions in one of our own C files."""
    source = header.read_text()
    return library(header.stem, source, lambda: source)


def library(label: str, key: str, source: Callable[[], str]) -> ctypes.CDLL:
    """The library that `key` stands for. `source` is only called if it has to be compiled."""
    portable = bool(os.environ.get("CALORX_PORTABLE"))
    path = cache_folder() / _file_name(label, key, portable)
    shipped = os.environ.get("CALORX_KERNELS")
    for candidate in (path, *([Path(shipped) / _file_name(label, key, True)] if shipped else [])):
        with suppress(OSError):
            return ctypes.CDLL(str(candidate))
    try:
        with path.with_suffix(".lock").open("w") as lock:
            # Only to save work: where a file system has no locks, two runs may both compile.
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
            with suppress(OSError):
                return ctypes.CDLL(str(path))
            _compile(source, path, portable)
        return ctypes.CDLL(str(path))
    except OSError as error:
        reason = error.strerror or error
        raise SolveError(
            f"cannot keep compiled forms in {path.parent} ({reason}). Set CALORX_CACHE to another folder."
        ) from None


def cache_folder() -> Path:
    """The first folder that can be written: the chosen one, the user's cache, or a private temporary one."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    private = Path(tempfile.gettempdir()) / f"calorx-{os.getuid()}"
    for folder in (Path(os.environ.get("CALORX_CACHE") or Path(home_cache) / "calorx").absolute(), private):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from here, so a folder in a shared place must be the user's own.
            if os.access(folder, os.W_OK) and (folder != private or folder.lstat().st_uid == os.getuid()):
                return folder
    raise SolveError("there is no folder to keep compiled forms in. Set CALORX_CACHE to one that can be written.")


@cache
def processor() -> str:
    """What `-march=native` depends on."""
    with suppress(OSError), open("/proc/cpuinfo") as info:
        lines = info.read(16384).partition("\n\n")[0].splitlines()
        return "\n".join(
            own for own in lines if own.startswith(("vendor", "cpu family", "model", "flags", "Features", "CPU"))
        )
    return platform.node()


def _file_name(label: str, key: str, portable: bool) -> str:
    digest = hashlib.sha256(f"{key} {_FLAGS} {platform.machine()} {'' if portable else processor()}".encode())
    return f"{label}-{digest.hexdigest()[:24]}.so"


def _compile(source: Callable[[], str], path: Path, portable: bool) -> None:
    import ffcx.codegeneration

    chosen = shlex.split(os.environ.get("CC", "")) or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    if not shutil.which(chosen[0]):
        raise SolveError(f"a C compiler is needed and '{chosen[0]}' was not found. Install one: {_INSTALL}")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix="compiling-") as scratch:
        text, built = Path(scratch) / "source.c", Path(scratch) / "library.so"
        text.write_text(source())
        flags = [*_FLAGS, *(() if portable else ("-march=native",)), f"-I{ffcx.codegeneration.get_include_path()}"]
        # A group of its own, so that Ctrl-C stops the run at a safe point rather than breaking the compiler.
        run = subprocess.run(
            [*chosen, *flags, text, "-o", built, "-lm"], capture_output=True, text=True, process_group=0
        )
        if run.returncode or not built.exists():
            reason = next((line for line in run.stderr.splitlines() if "error" in line), run.stderr.strip()[-200:])
            raise SolveError(f"the C compiler '{chosen[0]}' failed ({reason}). Install a working one: {_INSTALL}")
        with built.open("rb") as file:
            os.fsync(file.fileno())
        built.replace(path)
