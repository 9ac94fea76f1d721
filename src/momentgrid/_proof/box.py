"""A box that provably holds every feasible point."""

from momentgrid._model import Program
from momentgrid._model.implied import implied_bounds
from momentgrid._proof.enclosures import Interval


def proved_box(program: Program, use_reach: bool = False) -> Interval:
    """The bounds as typed, tightened by the other relations. It is empty only if no point is feasible."""
    box = Interval(*implied_bounds(program))
    if not use_reach:
        return box
    from momentgrid._proof.reach import reachable  # Numba is slow to import

    return reachable(program, box)
