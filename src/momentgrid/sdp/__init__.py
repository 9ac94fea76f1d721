"""Block semidefinite programs, and an interior-point method for them that takes any start."""

from momentgrid.sdp._loading import load_kernels
from momentgrid.sdp._measures import Measures, dimacs_errors, measure
from momentgrid.sdp._problem import SDP, BlockGroup, Iterate
from momentgrid.sdp._results import SDPResult, SDPStatus, Settings
from momentgrid.sdp._sdpa import read_sdpa, write_sdpa, write_solution
from momentgrid.sdp._solver import center, solve_sdp
from momentgrid.sdp._workspace import estimate_cost

__all__ = [
    "SDP",
    "BlockGroup",
    "Iterate",
    "Measures",
    "SDPResult",
    "SDPStatus",
    "Settings",
    "center",
    "dimacs_errors",
    "estimate_cost",
    "load_kernels",
    "measure",
    "read_sdpa",
    "solve_sdp",
    "write_sdpa",
    "write_solution",
]
