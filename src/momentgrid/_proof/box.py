"""A box that provably holds every feasible point."""

import numpy as np

from momentgrid._model import Program
from momentgrid._model.implied import one_sided, tighten
from momentgrid._proof.enclosures import Interval


def proved_box(program: Program, use_reach: bool = False) -> Interval:
    """The bounds as typed, tightened by the other relations. It is empty only if no point is feasible."""
    tightened = tighten(one_sided(program), *program.outer_bounds)
    if tightened is None:
        return Interval(np.full(program.size, np.inf), np.full(program.size, -np.inf))
    box = Interval(*tightened)
    if not use_reach:
        return box
    from momentgrid._proof.reach import reachable  # Numba is slow to import

    return reachable(program, box)
