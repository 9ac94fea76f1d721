"""The multigrid method of Campos and Parpas: coarse problems, prolongation, its bounds, and schedules of levels.

Numbers in brackets are the equations of their paper, SIAM J. Optim. 28 (2018), DOI 10.1137/16M1109060.
"""

from momentgrid.multigrid._bounds import StepBounds, step_bounds
from momentgrid.multigrid._chain import Chain
from momentgrid.multigrid._operators import insert_blocks, insert_moments, interpolate_moments
from momentgrid.multigrid._prolongate import prolongate
from momentgrid.multigrid._schedule import Stage, fast_schedule, paper_schedule

__all__ = [
    "Chain",
    "Stage",
    "StepBounds",
    "fast_schedule",
    "insert_blocks",
    "insert_moments",
    "interpolate_moments",
    "paper_schedule",
    "prolongate",
    "step_bounds",
]
