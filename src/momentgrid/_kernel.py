"""The one way to compile a kernel: cached, free of the GIL, and with IEEE arithmetic."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the machine code on disk."""
    # Numba's cache watches only the kernel's own file. Its name must change with the files that it calls into.
    function.__qualname__ += f"_{_checksum(Path(inspect.getfile(function)).parent):08x}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder anywhere: compile in every process
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def subkernel(function: Function) -> Function:
    """Let kernels in the same folder call a function that allocates no array. It is cached as part of them."""
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


@cache
def _checksum(folder: Path) -> int:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return zlib.crc32(b"".join(source for source in sources if folder.name == "_kernels" or b"@subkernel" in source))
