"""Choose a relaxation by trying ever stronger ones on a coarse grid, where they are cheap."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from momentgrid._model import Program
from momentgrid._relax import Relaxation, TooLarge, estimate, lowest_order
from momentgrid._relax.size import gibibytes, memory_limit
from momentgrid._solve.functional_distance import descend_from_afar
from momentgrid._solve.functional_level import COARSEST, Attempt, Formulation, Level
from momentgrid._solve.outcome import is_lower
from momentgrid._solve.run import Run

RECENTRED = "centred on the minimiser"

_SECONDS = 60.0
"""What the finest grid may take, by an estimate from its arithmetic, unless there is a time limit."""
_FLOPS_PER_SECOND = 5e9
_CARRIED_ITERATIONS = 10
_FULL_ITERATIONS = 25
_PRECISE_COST = 2
"""What an iteration in higher precision costs extra, in ordinary ones."""
_ORDERS_ABOVE_LOWEST = 2
_USEFUL_BOX = 1e3
_WORTHWHILE = 0.7
"""If no relaxation is tight, a dearer one has to leave at most this share of the gap."""


def plainest(program: Program, order: int | None) -> Formulation:
    return Formulation(order or lowest_order(program))


def choose(level: Level, finest: Program, first: Formulation, raise_order: bool, label: str = "") -> Attempt:
    """Solve `first` and then stronger relaxations until one is tight, or else return the best for its cost."""
    if level.best is None:
        level.explore()
    chosen = last = level.solve(first, label)
    if level.program.cells <= COARSEST and level.best and not level.is_tight(chosen):
        near = level.value
        descend_from_afar(level, first)
        if not level.ran_away and is_lower(level.value, near):
            chosen = last = level.solve(first, RECENTRED)
    carries = level.program is not finest and not finest.equalities
    for formulation in _stronger(level, first, raise_order):
        if level.is_tight(chosen) or chosen.bound(()) == np.inf or level.ran_away or level.run.expired():
            break
        seconds, allowed = _seconds_per_iteration(level, finest, formulation), budget(level.run)
        if seconds * (_CARRIED_ITERATIONS if carries else _FULL_ITERATIONS) > allowed:
            continue
        relaxation = level.relax(formulation)
        if formulation.order > last.formulation.order and _shape(relaxation) == _shape(last.relaxation):
            break  # no certificate can use the further monomials
        last = level.solve(formulation, str(formulation), relaxation)
        if level.is_tight(last) or (seconds * _FULL_ITERATIONS <= allowed and _is_better(level, last, chosen)):
            chosen = last
    if not level.is_tight(chosen) and chosen.bound(()) < np.inf and not label:
        level.explore()
    return chosen


def budget(run: Run) -> float:
    return _SECONDS if run.options.time_limit is None else run.remaining()


def seconds_for(program: Program, like: Attempt) -> float:
    """About how long a relaxation would take in full on another grid. The clock has no part in this."""
    relaxation, result = like.relaxation, like.result
    flops = estimate(relaxation.program, like.formulation.order, recipe=like.formulation.recipe).flops
    iterations = max(result.iterations + _PRECISE_COST * result.fallback_iterations, _FULL_ITERATIONS)
    return iterations * flops / _FLOPS_PER_SECOND * program.size / relaxation.program.size


def advice(level: Level, formulation: Formulation) -> str:
    """What the next order would cost."""
    if level.highest_order > formulation.order:
        return f"Order {level.highest_order} was tried, and gained little; bounds that are known to hold may help."
    higher = Formulation(formulation.order + 1, formulation.products, formulation.narrow)
    hint = "bounds on the unknowns that are known to hold may also help"
    try:
        size = estimate(level.program, higher.order, recipe=higher.recipe)
    except TooLarge:
        return f"Order {higher.order} would not fit in memory at this n; {hint}."
    seconds = _FULL_ITERATIONS * size.flops / _FLOPS_PER_SECOND
    return f"Try --order {higher.order}, which needs about {gibibytes(size.bytes)} and {max(seconds, 1):.0f} s; {hint}."


def _stronger(level: Level, first: Formulation, raise_order: bool) -> Iterator[Formulation]:
    program = level.program
    if level.run.options.paper:
        return
    narrow = first.narrow or _narrowing_helps(level)
    if narrow and not first.narrow and not program.equalities:
        yield replace(first, narrow=True)
    products = narrow or bool(program.inequalities) or bool(np.isfinite([program.lower, program.upper]).any())
    if products and not first.products:
        yield Formulation(first.order, products, narrow)
    for order in range(first.order + 1, lowest_order(program) + 1 + _ORDERS_ABOVE_LOWEST * raise_order):
        yield Formulation(order, products, narrow)


def _narrowing_helps(level: Level) -> bool:
    """Whether the narrow box adds bounds of a useful size to more than a few variables."""
    program, box = level.program, level.narrowed
    sizes = np.abs([box.lower, box.upper])
    typical = 1 + (np.abs(level.best.x).max() if level.best else np.inf)
    with np.errstate(invalid="ignore"):
        gains = np.array([box.lower - program.lower, program.upper - box.upper]) > 1e-6 * (1 + sizes)
    return bool((gains & (sizes < _USEFUL_BOX * typical)).any(axis=0).mean() > 0.1 and (box.lower <= box.upper).all())


def _shape(relaxation: Relaxation) -> list[tuple[int, int]]:
    return [(group.count, group.size) for group in relaxation.sdp.groups]


def _seconds_per_iteration(level: Level, finest: Program, formulation: Formulation) -> float:
    """On the finest grid; infinite if that would not fit in memory."""
    try:
        size = estimate(level.program, formulation.order, recipe=formulation.recipe)
    except TooLarge:
        return np.inf
    size = size.times(finest.size / level.program.size)
    return size.flops / _FLOPS_PER_SECOND if size.bytes < memory_limit() else np.inf


def _is_better(level: Level, new: Attempt, old: Attempt) -> bool:
    new_bound, old_bound = new.bound(level.points), old.bound(level.points)
    if level.best is None or not np.isfinite(new_bound + old_bound):
        return new_bound > old_bound
    return level.best.objective - new_bound < _WORTHWHILE * (level.best.objective - old_bound)
