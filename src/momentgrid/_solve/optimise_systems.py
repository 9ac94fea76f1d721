"""The verdict on a polynomial system with no objective: a point counts once Newton's method stops moving it."""

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._model import Program, sparse_jacobian
from momentgrid._result import Status
from momentgrid._solve.optimise_search import Search
from momentgrid._solve.outcome import Outcome, Point

_CORRECTION = 1e-9
_NEWTON_STEPS = 200
"""At a multiple root the convergence is only linear."""
_SAME_POINT = 1e-6


def conclude_system(search: Search) -> Outcome:
    program = search.program
    roots: list[Floats] = []
    for point in search.pool.feasible:
        x = _newton(program, point.x)
        if x is not None and not any(np.allclose(x, other, rtol=_SAME_POINT, atol=_SAME_POINT) for other in roots):
            roots.append(x)
    if roots:
        points = [Point(x) for x in sorted(roots, key=lambda x: x.round(6).tolist())]
        return Outcome(Status.SOLVED, points, 0.0, verified=True, order=search.order, method=search.method)
    message = "No solution was found, and no relaxation showed that there is none; add bounds, or give --start."
    return Outcome(
        Status.UNDECIDED, search.pool.points()[:1], order=search.order, method=search.method, message=message
    )


def _newton(program: Program, x: Floats) -> Floats | None:
    """Steps of least length on the equalities, until one is negligible."""
    if not program.equalities or not program.size:
        return x
    for _ in range(_NEWTON_STEPS):
        values = np.concatenate([family.values(x) for family in program.equalities])
        jacobian = sparse_jacobian(program.equalities, x, program.size).toarray()
        if not np.isfinite(jacobian).all() or not np.isfinite(values).all():
            return None
        sizes = np.abs(jacobian).max(axis=1)
        sizes[sizes == 0] = 1.0
        step = np.linalg.lstsq(jacobian / sizes[:, None], -values / sizes)[0]
        x = x + step
        if np.abs(step).max() < _CORRECTION * (1 + np.abs(x).max()):
            return x if program.is_feasible(x) else None
    return None
