"""One grid of a variational or control problem: its local minimisers, and its relaxation solved in full."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._model import Program
from momentgrid._proof.box import proved_box
from momentgrid._proof.enclosures import Interval
from momentgrid._recover.atoms import extract
from momentgrid._recover.local import Polished, polish
from momentgrid._recover.sampling import sample
from momentgrid._relax import Recipe, Relaxation, build_relaxation
from momentgrid._solve.outcome import meets
from momentgrid._solve.run import Run
from momentgrid.sdp import SDPResult, SDPStatus

_SAME_POINT = 1e-4
_RUNNERS_UP = 2
"""Local minimisers that are kept besides the best, since a finer grid may change their order."""
_SAMPLED_VARIABLES = 1500
"""The number of samples is this over the number of variables, within the limits below."""
_SAMPLES = (2, 12)
_SAMPLES_FOR_ALL = (6, 40)
_RUNAWAY = 1e9
"""A descent that gets this far has found no minimiser to centre on."""
_USABLE = 1e-4
"""An iterate with a larger measure than this gives no bound unless it is verified."""


@dataclass(frozen=True)
class Formulation:
    """Which relaxation to use, on every grid."""

    order: int
    products: bool = False
    """Whether to add the products of pairs of bounds and inequalities."""
    reach: bool = False
    """Whether to bound the states by what the differential equations can reach."""

    @property
    def recipe(self) -> Recipe:
        return Recipe(squares=False, products="scalar" if self.products else "none")

    def __str__(self) -> str:
        return f"order {self.order}" + " with products" * self.products + " on the reachable states" * self.reach


@dataclass(frozen=True, eq=False)
class Attempt:
    """A relaxation and how far its SDP got."""

    formulation: Formulation
    relaxation: Relaxation
    result: SDPResult
    carried: bool = False
    """Whether it was centred from a coarser grid's blocks, and not solved in full."""

    @cached_property
    def dual_value(self) -> float:
        """The bound that X would give if it satisfied its equations exactly."""
        relaxation, iterate = self.relaxation, self.result.iterate
        value = relaxation.sdp.e @ iterate.multipliers - relaxation.sdp.pair(iterate.X)[1]
        return float(relaxation.objective_offset + relaxation.objective_scale * value)

    def bound(self, points: Iterable[Polished]) -> float:
        """Not verified. Infinite if the SDP is infeasible; minus infinity if it says nothing."""
        if self.result.status is SDPStatus.INFEASIBLE:
            return np.inf
        if self.result.status is SDPStatus.UNBOUNDED or not self.result.end.largest <= _USABLE:
            return -np.inf
        return self.relaxation.bound(self.result.iterate, [point.x for point in points if point.feasible])


class Level:
    """A program, and the best points found for it so far."""

    def __init__(self, run: Run, program: Program) -> None:
        self.run, self.program = run, program
        self.points: list[Polished] = []
        """Distinct and best first. A point that is not feasible stays only while there is no other."""

    @property
    def best(self) -> Polished | None:
        return self.points[0] if self.points and self.points[0].feasible else None

    @property
    def minimisers(self) -> list[Polished]:
        """The points that tie for best."""
        return [point for point in self.points if point.feasible and meets(point.objective, self.points[0].objective)]

    @cached_property
    def reach(self) -> Interval:
        return proved_box(self.program, use_reach=True)

    def descend_from(self, starts: Iterable[Floats]) -> None:
        for start in starts:
            if self.points and self.run.expired():
                break
            self.run.show(f"n = {self.program.n}: local descent")
            self._offer(polish(self.program, start, stop=self.run.expired))

    def inherit(self, other: "Level", most: int | None = None) -> None:
        """Descend from the best points of another grid."""
        self.descend_from(other.program.transfer(point.x, self.program) for point in other.points[:most])

    def relax(self, formulation: Formulation) -> Relaxation:
        """The relaxation, centred on the best point if there is one."""
        options = self.run.options
        self.run.show(f"n = {self.program.n}: building the relaxation")
        box = (self.reach.lower, self.reach.upper) if formulation.reach else None
        center = self.best.x if self.best and np.abs(self.best.x).max(initial=0.0) < _RUNAWAY else None
        return build_relaxation(
            self.program,
            formulation.order,
            options.paper,
            options.perturb,
            options.seed,
            center=center,
            radius=None if center is None else self._radius(center, formulation),
            box=box,
            recipe=formulation.recipe,
        )

    def solve(self, formulation: Formulation, label: str = "") -> Attempt:
        """Solve the relaxation from a cold start, and descend from the points that its moments suggest."""
        relaxation, run = self.relax(formulation), self.run
        # The trace term would hide an unbounded relaxation, so it is only the second try.
        result = run.solve_sdp(relaxation, self.program.n, label=label, trace_term=False)
        if result.status in (SDPStatus.STALLED, SDPStatus.ITERATION_LIMIT) and result.end.largest > _USABLE:
            result = run.solve_sdp(relaxation, self.program.n, label="retry with the trace term")
        attempt = Attempt(formulation, relaxation, result)
        self.learn_from(attempt)
        return attempt

    def learn_from(self, attempt: Attempt) -> None:
        """Descend from the atoms or the mean of the moments, and from samples if those leave a doubt."""
        relaxation, y, run = attempt.relaxation, attempt.result.iterate.y, self.run
        if attempt.result.status in (SDPStatus.INFEASIBLE, SDPStatus.UNBOUNDED) or not np.isfinite(y).all():
            return
        mean = relaxation.first_moments(y)
        agrees = self.best is not None and bool((np.abs(mean - self.best.x) <= 1e-2 * relaxation.radius).all())
        if agrees and self.is_tight(attempt):
            return
        atoms = extract(relaxation, y, run.rng)
        self.descend_from(atoms or [mean])
        if not (atoms and self.is_tight(attempt)):
            count = np.clip(
                _SAMPLED_VARIABLES // self.program.size, *(_SAMPLES_FOR_ALL if run.options.all else _SAMPLES)
            )
            self.descend_from(sample(relaxation, y, int(count), run.rng))

    def is_tight(self, attempt: Attempt) -> bool:
        """Whether the SDP's value meets the best point, as far as the SDP's accuracy can tell."""
        relaxation, result = attempt.relaxation, attempt.result
        if attempt.carried:
            return self.is_centred(attempt)
        if self.best is None or not np.isfinite(attempt.bound(())):
            return False
        value = relaxation.objective_offset + relaxation.objective_scale * (relaxation.cost @ result.iterate.y)
        return value >= self.best.objective or meets(self.best.objective, value)

    def is_centred(self, attempt: Attempt) -> bool:
        """Whether the relaxation is centred on the best point, and no other ties with it."""
        center, radius = attempt.relaxation.center, attempt.relaxation.radius
        return len(self.minimisers) == 1 and np.array_equal(center[radius > 0], self.points[0].x[radius > 0])

    def _offer(self, new: Polished) -> None:
        points = [new]
        for old in self.points:
            if not (old.feasible and new.feasible and np.allclose(old.x, new.x, rtol=_SAME_POINT, atol=_SAME_POINT)):
                points.append(old)
            elif old.converged or not new.converged:
                return
        feasible = sorted((point for point in points if point.feasible), key=lambda point: point.objective)
        self.points = feasible or [
            min(points, key=lambda point: np.nan_to_num(self.program.residual(point.x), nan=np.inf))
        ]
        del self.points[max(len(self.minimisers), 1) + _RUNNERS_UP :]

    def _radius(self, center: Floats, formulation: Formulation) -> Floats:
        """The size of each unknown at the point, or half its box if that is smaller."""
        program = self.program
        sizes = np.zeros(program.component.max() + 1)
        np.maximum.at(sizes, program.component, np.abs(center))
        sizes = np.where(sizes > 1e-3, sizes, 1.0)[program.component]
        box = self.reach if formulation.reach else Interval(program.lower, program.upper)
        half = (box.upper - box.lower) / 2
        return np.where(half < 10 * sizes, np.maximum(half, 1e-3 * sizes), sizes)
