"""Compiling or loading all kernels ahead of a solve, so that its time is its own."""

from functools import cache

import numpy as np
from scipy import sparse

from momentgrid.sdp._kernels.signals import signal_and_watch
from momentgrid.sdp._problem import SDP, BlockGroup
from momentgrid.sdp._results import Settings
from momentgrid.sdp._solver import solve_sdp


@cache
def load_kernels() -> None:
    """Take one step on a tiny SDP. Its equality brings in the double-double kernels too."""
    signal_and_watch(np.zeros(1, np.int64), 0, 0, 0, 0, 0)
    index = np.arange(2)
    block = BlockGroup(2, index, index, index, np.ones((1, 2)), index[None])
    solve_sdp(
        SDP(np.ones(2), (block,), sparse.csr_array(np.ones((1, 2))), np.ones(1)), None, Settings(max_iterations=1)
    )
