"""What a driver hands back, and the one rule that decides between optimal, gap and undecided."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._result import Status

if TYPE_CHECKING:
    from momentgrid._proof import Certificate

OPTIMALITY = 1e-6
"""How close the objective must be to the bound, relative to 1 + |objective|."""

RAN_AWAY = "The objective falls without limit along a descent; add bounds if it should not."

_SAME_POINT, _SAME_BASIN = 1e-4, 1e-2


class Judge(Protocol):
    """What `decide` needs of a program."""

    def objective_value(self, x: Floats) -> float: ...
    def residual(self, x: Floats) -> float: ...
    def is_feasible(self, x: Floats) -> bool: ...


@dataclass(frozen=True, eq=False)
class Point:
    """A vector of the program that was asked for."""

    x: Floats
    multipliers: Floats | None = None
    """As the local polish returns them: the equalities' families in order, then the inequalities'."""
    error: float | None = None
    """An estimate of the discretisation error in x."""
    extra: Mapping[str, Any] = field(default_factory=dict)
    """Further numbers for the result, by name. "costates" maps the name of a state to an array on the grid."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result in the program's own terms."""

    status: Status
    points: list[Point] = field(default_factory=list)
    """Best first."""
    bound: float | None = None
    """A lower bound on the program's objective, which is always minimised."""
    verified: bool = False
    """Whether the bound, or the claim of infeasibility, holds in exact arithmetic."""
    certificate: "Certificate | None" = None
    order: int | None = None
    method: str = "single"
    """The method that was used, never "auto"."""
    message: str = ""


def meets(objective: float, bound: float) -> bool:
    """Whether two values are as close as the status `optimal` demands."""
    return abs(objective - bound) <= OPTIMALITY * (1 + abs(objective))


def is_lower(value: float, before: float) -> bool:
    """Whether a value has fallen by more than `meets` overlooks."""
    return value < before and not meets(value, before)


def decide(
    program: Judge,
    points: Iterable[Point],
    bound: float | None,
    *,
    verified: bool = False,
    certificate: "Certificate | None" = None,
    order: int | None = None,
    method: str = "single",
    message: str = "",
) -> Outcome:
    """Judge candidate points against a lower bound, and keep the distinct feasible ones that tie for best.

    Infeasible candidates are dropped, except that the least bad is returned when there is nothing else.
    """
    finite = [point for point in points if np.isfinite(point.x).all()]
    scored = [(program.objective_value(point.x), point) for point in finite if program.is_feasible(point.x)]
    ranked = sorted((pair for pair in scored if math.isfinite(pair[0])), key=lambda pair: pair[0])
    if bound is not None and not math.isfinite(bound):
        bound = None
    if bound is not None and verified:
        # A point well below a proved bound only passes for feasible thanks to the tolerance.
        ranked = [(value, point) for value, point in ranked if value >= bound or meets(value, bound)]
    elif bound is not None and ranked and ranked[0][0] < bound and not meets(ranked[0][0], bound):
        bound = None
        message = f"The SDP's value lay above a feasible point, so it is no bound. {message}".strip()

    outcome = Outcome(Status.UNDECIDED, order=order, method=method, message=message)
    if bound is not None:
        outcome = replace(outcome, status=Status.GAP, bound=bound, verified=verified, certificate=certificate)
    if not ranked:
        nearest = sorted(finite, key=lambda point: np.nan_to_num(program.residual(point.x), nan=np.inf))[:1]
        return outcome if bound is not None else replace(outcome, points=nearest)

    best = ranked[0][0]
    if bound is not None:
        outcome = replace(outcome, bound=min(bound, best))
    if bound is not None and meets(best, bound):
        minimisers = [point for value, point in ranked if meets(value, min(bound, best))]
        return replace(outcome, status=Status.OPTIMAL, points=_distinct(program, minimisers))
    return replace(outcome, points=_distinct(program, (point for value, point in ranked if meets(value, best))))


def _distinct(program: Judge, points: Iterable[Point]) -> list[Point]:
    kept: list[Point] = []
    for point in points:
        if not any(_are_one(program, point.x, other.x) for other in kept):
            kept.append(point)
    return kept


def _are_one(program: Judge, x: Floats, other: Floats) -> bool:
    """Descents into a flat minimum stop at different places, with no rise between them."""
    if not np.allclose(x, other, rtol=_SAME_BASIN, atol=_SAME_BASIN):
        return False
    if np.allclose(x, other, rtol=_SAME_POINT, atol=_SAME_POINT):
        return True
    middle, higher = (x + other) / 2, max(program.objective_value(x), program.objective_value(other))
    return program.is_feasible(middle) and program.objective_value(middle) <= higher
