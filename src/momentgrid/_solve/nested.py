"""The nested method: one coarse SDP, and then its minimiser and its proof carried up the grids.

Centred on the minimiser x*, a proof writes F(x* + z) − F(x*) as a sum of squares. Nothing is left to optimise, so
each finer grid needs only the few Newton steps that make its X feasible, far from the boundary of the cone.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from momentgrid._errors import InputError
from momentgrid._model import Program, discretise
from momentgrid._solve.functional_choice import RECENTRED, budget, choose, plainest, seconds_for
from momentgrid._solve.functional_level import COARSEST, Attempt, Formulation, Level
from momentgrid._solve.nested_patch import patch
from momentgrid._solve.nested_start import carried_blocks, centred, inflated
from momentgrid._solve.outcome import meets
from momentgrid._solve.run import Run
from momentgrid.sdp import SDPStatus
from momentgrid.sdp._problem import Blocks

CARRIED = "nested"
INFLATED = "nested, inflated"
FALLBACK = "fallback: full relaxation"

_REFINEMENT = 4.0
_GAP = 1e-10
"""The gap that a carried proof aims at, relative to 1 + |objective|."""
_EASY, _CENTRING_STEPS = 3, 20
"""The steps that a start may take as it is, and inflated."""
_SEARCHES = 2
"""On this many grids in a row no relaxation may be tight before the search for one is given up."""
_BRIEF = 3.0
"""A grid on the way is solved in full only if that should take fewer seconds than this, or if it is a small one."""
_SMALL = 0.1


class Ladder:
    """The grids up to the program's own, and what the coarser ones have shown so far."""

    def __init__(self, run: Run, program: Program) -> None:
        self.levels = [Level(run, grid) for grid in _grids(program, run.options.levels)]
        self.skipped_seconds: float | None = None
        """What the finest relaxation would have taken, if it was left out as hopeless."""
        self._run, self._finest = run, self.levels[-1]
        self._misses = 0
        self._carries = True
        """False while the last proof failed to carry for no reason that a finer grid would remove."""
        self._inflates = False
        """Whether interpolated blocks have turned out to be too poor a start as they are."""

    def start(self) -> Attempt:
        """Solve the coarsest grid, and carry its best point to the finest, so that there is an answer early."""
        first = self.levels[0]
        first.descend_from([*self._run.starts(first.program), np.zeros(first.program.size)])
        attempt = self._solve(first, plainest(first.program, self._run.options.order), "")
        for below, level in pairwise(self.levels):
            level.inherit(below, most=1)
        if first is not self._finest:
            self._finest.descend_from(self._run.starts(self._finest.program))
        return attempt

    def climb(self, attempt: Attempt) -> Attempt | None:
        """The relaxation of the finest grid, from that of the coarsest."""
        levels, solved = self.levels, self.levels[0]
        for place, (below, level) in enumerate(pairwise(levels), 1):
            if self._run.expired():
                return None
            if level is solved:
                continue
            is_proof = solved is below and below.is_tight(attempt) and below.is_centred(attempt)
            # A proof that carries with ease can skip every other grid, counted from the finest. So may the first.
            easy = is_proof and (attempt.carried or place == 1) and not self._inflates
            leaps = easy and (len(levels) - place) % 2 == 0
            if leaps and not self._run.options.levels and (carried := self._carry(levels[place + 1], attempt, True)):
                solved, attempt = levels[place + 1], carried
                continue
            level.inherit(below, most=1 if is_proof else None)
            tries = is_proof and (self._carries or self._is_small(level))
            if tries and (carried := self._carry(level, attempt)):
                solved, attempt, self._carries = level, carried, True
                continue
            level.inherit(below)
            if self._is_worth_solving(level, attempt):
                best, formulation = level.best, attempt.formulation
                solved, attempt = level, self._solve(level, formulation, FALLBACK)
                self._carries = not (tries and level.best is best and attempt.formulation == formulation)
        return attempt if solved is self._finest else None

    def _is_small(self, level: Level) -> bool:
        return level.program.size < _SMALL * self._finest.program.size

    def _carry(self, level: Level, proof: Attempt, leaping: bool = False) -> Attempt | None:
        """Centre the coarser grid's blocks on this one. None if they do not prove the best point optimal."""
        run, best = self._run, level.best
        if best is None:
            return None
        relaxation = level.relax(proof.formulation)
        blocks = sum(group.count for group in relaxation.sdp.groups)
        mu = _GAP * (1 + abs(best.objective)) / (blocks * relaxation.objective_scale)

        def centre(X: Blocks, label: str, steps: int) -> Attempt:
            start, n = centred(relaxation.sdp, X, mu), level.program.n
            result = run.solve_sdp(relaxation, n, start, label=label, centering=True, max_iterations=steps)
            return Attempt(proof.formulation, relaxation, result, carried=True)

        try:
            X = carried_blocks(proof.relaxation, proof.result.iterate.X, relaxation, best, mu)
            attempt = None
            if not self._inflates and patch(run, relaxation, X, best, proof.relaxation.program.cells, mu):
                attempt = centre(X, CARRIED, _EASY)
            if not leaping and not (attempt and attempt.result.status is SDPStatus.SOLVED):
                attempt, self._inflates = centre(inflated(X), INFLATED, _CENTRING_STEPS), True
        except np.linalg.LinAlgError:
            return None
        proves = attempt and attempt.result.status is SDPStatus.SOLVED and meets(best.objective, attempt.dual_value)
        return attempt if proves else None

    def _is_worth_solving(self, level: Level, last: Attempt) -> bool:
        seconds, finest = seconds_for(level.program, last), self._finest
        if level is not finest:
            brief = seconds < _BRIEF and (self._carries or self._misses > 0)
            return self._misses < _SEARCHES and (brief or (self._is_small(level) and not self._misses))
        if self._misses and level.best and self._run.options.order is None and seconds > budget(self._run):
            self.skipped_seconds = seconds
        return self.skipped_seconds is None and not self._run.expired()

    def _solve(self, level: Level, formulation: Formulation, label: str) -> Attempt:
        """In full, with a search for a tight relaxation, and centred on the minimiser if it is to be carried."""
        if self._misses < _SEARCHES:
            attempt = choose(level, self._finest.program, formulation, self._run.options.order is None, label)
        else:
            attempt = level.solve(formulation, label)
        tight = level.is_tight(attempt)
        if tight and level is not self._finest and len(level.minimisers) == 1 and not level.is_centred(attempt):
            attempt = level.solve(attempt.formulation, RECENTRED)
        self._misses = 0 if tight else self._misses + 1
        return attempt


def _grids(program: Program, count: int | None) -> Iterator[Program]:
    """Sizes in geometric progression up to the program's own."""
    cells, coarsest = program.cells, max(COARSEST, program.minimum_n + 1)
    if count is None:
        count = 1 + math.ceil(math.log(cells / coarsest, _REFINEMENT) - 0.4)
    sizes = np.geomspace(min(coarsest, cells), cells, max(count, 1))[:-1]
    for n in sorted({round(size) - 1 for size in sizes} - {program.n}):
        try:
            yield discretise(program.problem, n)
        except InputError:  # the problem has no meaning at this size, as when a coefficient has a pole on the grid
            continue
    yield program
