"""The nested method: one coarse SDP, and then its minimiser and its proof carried up the grids.

Centred on the minimiser x*, a proof writes F(x* + z) − F(x*) as a sum of squares. Nothing is left to optimise, so
each finer grid needs only the few Newton steps that make its X feasible, far from the boundary of the cone.
"""

import math
from collections.abc import Iterator

import numpy as np

from momentgrid._errors import InputError
from momentgrid._model import Program, discretise
from momentgrid._solve.functional_choice import choose, plainest
from momentgrid._solve.functional_level import Attempt, Level
from momentgrid._solve.nested_start import carried_start
from momentgrid._solve.outcome import meets
from momentgrid._solve.run import Run
from momentgrid.sdp import SDPStatus

CARRIED = "nested"
FALLBACK = "fallback: full relaxation"
RECENTRED = "centred on the minimiser"

_COARSEST = 32
"""Cells of the first grid."""
_REFINEMENT = 4.0
_GAP = 1e-10
"""The gap that a carried proof aims at, relative to 1 + |objective|."""
_CENTRING_STEPS = 20
_SEARCHES = 2
"""On this many grids in a row no relaxation may be tight before the search for one is given up."""


def climb(run: Run, program: Program) -> Iterator[tuple[Level, Attempt | None]]:
    """Each grid with its points, and with its relaxation if that was solved. The last grid comes twice: first
    with the points alone, so that they are not lost if time runs out."""
    below, attempt, misses = None, None, 0
    formulation = plainest(program, run.options.order)
    for grid in _grids(program, run.options.levels):
        if run.expired() and grid is not program:
            continue
        level, finest = Level(run, grid), grid is program
        proof = attempt if below and attempt and below.is_tight(attempt) and below.is_centred(attempt) else None
        if below:
            level.inherit(below, most=1 if proof else None)
        if not below or finest:
            level.descend_from([*run.starts(grid), *[np.zeros(grid.size)] * (not below)])
        if finest:
            yield level, None
        if run.expired():
            return

        attempt = proof and _carry(level, proof)
        if attempt is None and (finest or misses < _SEARCHES):
            if below and proof:
                level.inherit(below)
            label = FALLBACK if below else ""
            if misses < _SEARCHES:
                attempt = choose(level, program, formulation, run.options.order is None, label)
            else:
                attempt = level.solve(formulation, label)
            formulation = attempt.formulation
            if not finest and level.is_tight(attempt) and len(level.minimisers) == 1 and not level.is_centred(attempt):
                attempt = level.solve(formulation, RECENTRED)
            misses = 0 if level.is_tight(attempt) and len(level.minimisers) == 1 else misses + 1
        yield level, attempt
        below = level


def _carry(level: Level, proof: Attempt) -> Attempt | None:
    """Centre the coarser grid's blocks on this one. None if they do not prove the best point optimal."""
    best = level.best
    if best is None:
        return None
    relaxation = level.relax(proof.formulation)
    blocks = sum(group.count for group in relaxation.sdp.groups)
    mu = _GAP * (1 + abs(best.objective)) / (blocks * relaxation.objective_scale)
    try:
        start = carried_start(proof.relaxation, proof.result.iterate.X, relaxation, best, mu)
    except np.linalg.LinAlgError:
        return None
    result = level.run.solve_sdp(
        relaxation, level.program.n, start, label=CARRIED, centering=True, max_iterations=_CENTRING_STEPS
    )
    attempt = Attempt(proof.formulation, relaxation, result, carried=True)
    return attempt if result.status is SDPStatus.SOLVED and meets(best.objective, attempt.dual_value) else None


def _grids(program: Program, count: int | None) -> Iterator[Program]:
    """Sizes in geometric progression up to the program's own."""
    cells, coarsest = program.n + 1, max(_COARSEST, program.minimum_n + 1)
    if count is None:
        count = 1 + math.ceil(math.log(cells / coarsest, _REFINEMENT) - 0.4)
    sizes = np.geomspace(min(coarsest, cells), cells, max(count, 1))[:-1]
    for n in sorted({round(size) - 1 for size in sizes} - {program.n}):
        try:
            yield discretise(program.problem, n)
        except InputError:  # the problem has no meaning at this size, as when a coefficient has a pole on the grid
            continue
    yield program
