"""The relaxations that `auto` tries, from the cheapest to the strongest, and what each would cost."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from momentgrid._model import Family, Program
from momentgrid._relax import Recipe, Size, TooLarge, estimate, lowest_order
from momentgrid._relax.monomials import distinct_rows
from momentgrid._relax.size import gibibytes, memory_limit
from momentgrid._solve.run import Run

PATIENCE = 45.0
"""The seconds after which nothing stronger is tried, unless a time limit allows more."""

_FLOPS_PER_SECOND = 6e9
_ITERATIONS = 25
_MOST_EXTRA_ORDERS = 6
_WORTH_A_SHORTCUT = 3.0
"""A relaxation that would take more seconds than this is first tried in a weaker, smaller form."""
_NARROW = 8
_FEW_VARIABLES = 30


@dataclass(frozen=True)
class Step:
    order: int
    recipe: Recipe = field(default_factory=Recipe)
    cutoff: bool = False
    """Whether to add the constraint that the objective is no worse than at the best point."""

    def __str__(self) -> str:
        recipe = self.recipe
        features = {
            "term sparsity": recipe.split == "terms",
            "narrow cliques": recipe.widest is not None,
            "one clique": recipe.dense,
            "products": recipe.products == "scalar",
            "localised products": recipe.products == "matrix",
            "cutoff": self.cutoff,
        }
        return ", ".join([f"order {self.order}", *(name for name, used in features.items() if used)])

    @property
    def suits_levels(self) -> bool:
        """Whether its blocks are alike at every n."""
        return self.recipe.split != "terms" and not self.recipe.dense and not self.cutoff


def budget(run: Run) -> float:
    """The seconds left for trying stronger relaxations."""
    return run.remaining() if run.options.time_limit else min(run.remaining(), PATIENCE - run.clock.elapsed())


def seconds(flops: float) -> float:
    """About how long a solve takes, from the arithmetic in one iteration."""
    return _ITERATIONS * flops / _FLOPS_PER_SECOND


def size_of(program: Program, step: Step, paper: bool = False) -> Size | None:
    """None if it would not fit in memory."""
    try:
        size = estimate(program, step.order, paper, recipe=step.recipe)
    except TooLarge:
        return None
    return size if size.bytes < memory_limit() or step.recipe.split == "terms" else None


def price(program: Program, order: int, paper: bool) -> str:
    """A sentence on what an order would cost."""
    size = size_of(program, Step(order, Recipe(squares=False)), paper)
    if size is None:
        return f"Order {order} would not fit in memory."
    return f"Try --order {order}, which needs about {gibibytes(size.bytes)} and {max(seconds(size.flops), 1):,.0f} s."


def may_raise_order(run: Run) -> bool:
    return run.options.order is None and run.options.method == "auto"


def steps(run: Run, program: Program) -> Iterator[Step]:
    """Order by order, until the next is far beyond the budget."""
    first = run.options.order or lowest_order(program)
    for order in range(first, first + 1 + _MOST_EXTRA_ORDERS * may_raise_order(run)):
        if run.options.paper:
            yield Step(order)
            continue
        plain = Step(order, Recipe(squares=False))
        if order == first == lowest_order(program) and _is_sum_of_squares(program):
            yield Step(order)
        size = size_of(program, plain)
        cost = np.inf if size is None else seconds(size.flops)
        if cost > _WORTH_A_SHORTCUT and run.options.method != "multigrid":
            yield from _shortcuts(program, plain)
        yield from _variants(program, plain, is_first=order == first)
        if cost > budget(run):
            return


def _is_sum_of_squares(program: Program) -> bool:
    varying = [family for family in program.objective if family.degree > 0]
    return bool(varying) and not program.equalities and all(family.squares for family in varying)


def _shortcuts(program: Program, plain: Step) -> Iterator[Step]:
    if any(family.width > _NARROW for family in (*program.equalities, *program.inequalities)):
        yield Step(plain.order, replace(plain.recipe, widest=_NARROW))
    if program.n is None and plain.order > 1:
        yield Step(plain.order, replace(plain.recipe, split="terms"))


def _variants(program: Program, plain: Step, is_first: bool) -> Iterator[Step]:
    bounded = np.isfinite([program.lower, program.upper]).any()
    recipe = plain.recipe
    if is_first or not (bounded or program.inequalities):
        yield plain
    if bounded or program.inequalities:
        recipe = replace(recipe, products="scalar")
        yield Step(plain.order, recipe)
    if program.size <= _FEW_VARIABLES:
        yield Step(plain.order, replace(recipe, dense=True))
        if recipe.products == "scalar" and plain.order > 1:
            yield Step(plain.order, replace(recipe, products="matrix"))
        if program.objective and not is_first:
            yield Step(plain.order, recipe, cutoff=True)


def with_cutoff(program: Program, level: float) -> Program:
    """The program with the further constraint that its objective is at most `level`."""
    exponents, coefficients = [np.zeros((1, program.size), np.int16)], [np.array([level])]
    for family in program.objective:
        powers, values = family.expand()
        for variables, row in zip(family.variables, values, strict=True):
            exponents.append(np.zeros((len(powers), program.size), np.int16))
            exponents[-1][:, variables] = powers
            coefficients.append(-row)
    every = np.concatenate(exponents)
    first, term = distinct_rows(every)
    used = np.flatnonzero(every.any(axis=0))
    summed = np.bincount(term, np.concatenate(coefficients))
    cutoff = Family.from_polynomials(used[None], every[first][:, used], summed[None], label="cutoff")
    return replace(program, inequalities=(*program.inequalities, cutoff))
