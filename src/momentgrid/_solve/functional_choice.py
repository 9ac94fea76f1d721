"""Choose a relaxation by trying ever stronger ones on a coarse grid, where they are cheap."""

from collections.abc import Iterator

import numpy as np

from momentgrid._model import Program
from momentgrid._relax import TooLarge, estimate, lowest_order
from momentgrid._relax.size import gibibytes, memory_limit
from momentgrid._solve.functional_level import Attempt, Formulation, Level

_SECONDS = 40.0
"""What the finest grid may take, unless the order was given or a time limit leaves less."""
_FLOPS_PER_SECOND = 5e9
_CARRIED_ITERATIONS = 10
_FULL_ITERATIONS = 25
_ORDERS_ABOVE_LOWEST = 2
_WORTHWHILE = 0.7
"""If no relaxation is tight, a dearer one has to leave at most this share of the gap."""


def plainest(program: Program, order: int | None) -> Formulation:
    return Formulation(order or lowest_order(program))


def choose(level: Level, finest: Program, first: Formulation, raise_order: bool, label: str = "") -> Attempt:
    """Solve `first` and then stronger relaxations until one is tight, or else return the best for its cost."""
    chosen = level.solve(first, label)
    for formulation in _stronger(level, first, raise_order):
        if level.is_tight(chosen) or chosen.bound(()) == np.inf or level.run.expired():
            break
        seconds = _seconds_per_iteration(level, finest, formulation)
        budget = min(_SECONDS, level.run.remaining())
        if seconds * (_FULL_ITERATIONS if level.program is finest else _CARRIED_ITERATIONS) > budget:
            continue
        attempt = level.solve(formulation, str(formulation))
        if level.is_tight(attempt) or (seconds * _FULL_ITERATIONS <= budget and _is_better(level, attempt, chosen)):
            chosen = attempt
    return chosen


def advice(level: Level, formulation: Formulation) -> str:
    """What the next order would cost."""
    higher = Formulation(formulation.order + 1, formulation.products, formulation.reach)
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
    reach = _reach_helps(level)
    bounded = np.isfinite([program.lower, program.upper]).any(axis=0)
    products = reach or bool(program.inequalities) or len(np.unique(program.component[bounded])) > 0
    if products and not first.products:
        yield Formulation(first.order, products, reach)
    for order in range(first.order + 1, lowest_order(program) + 1 + _ORDERS_ABOVE_LOWEST * raise_order):
        yield Formulation(order, products, reach)


def _reach_helps(level: Level) -> bool:
    program = level.program
    if not program.equalities:
        return False
    with np.errstate(invalid="ignore"):
        margin = 1e-6 * (1 + np.abs([level.reach.lower, level.reach.upper]))
        gains = np.array([level.reach.lower - program.lower, program.upper - level.reach.upper]) > margin
    return bool(gains.any(axis=0).mean() > 0.1 and (level.reach.lower <= level.reach.upper).all())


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
