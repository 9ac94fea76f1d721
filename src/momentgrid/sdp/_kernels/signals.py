"""Counters through which threads wait for each other awake. Waking one takes as long as a short pass over blocks."""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from momentgrid._kernel import kernel
from momentgrid.sdp._kernels.records import Array
from momentgrid.sdp._kernels.simd import intrinsic, pointer

_YIELD = "momentgrid_yield"
if sys.platform == "win32":
    _system_yield = ctypes.windll.kernel32.SwitchToThread
else:
    _system_yield = ctypes.CDLL(None).sched_yield
binding.add_symbol(_YIELD, ctypes.cast(_system_yield, ctypes.c_void_p).value)


@intrinsic
def _read_after_yielding(typing: Any, memory: Any) -> Any:
    """Offer the core to any other thread that is ready, and then read a counter afresh."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), _YIELD), [])
        return builder.load_atomic(builder.extract_value(values[0], 0), "monotonic", 8)

    return types.int64(memory), generate


@kernel
def signal_and_watch(counters: Array, own: int, mark: int, watched: int, wanted: int, tries: int) -> None:
    """Set one counter to a mark, and wait a while for another to reach the value wanted. The GIL is free for both."""
    pointer(counters)[own] = mark
    for _ in range(tries):
        if _read_after_yielding(pointer(counters) + watched) >= wanted:
            return
