"""Algorithm 1: solve a relaxation on ever finer levels, each from the prolonged iterate of the one before."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from momentgrid._errors import InputError
from momentgrid._relax import Relaxation
from momentgrid._solve.run import Run
from momentgrid.multigrid import Stage, paper_schedule, prolongate
from momentgrid.sdp import SDPResult, SDPStatus

RETRY = "cold retry"
"""The label of a level that is solved again, without its warm start."""

_USEFUL_ACCURACY = 1e-2
"""An iterate with a larger measure than this is no better a start than none."""


@dataclass(frozen=True, eq=False)
class Rung:
    """One level, with the better of its attempts."""

    n: int | None
    relaxation: Relaxation
    result: SDPResult


@dataclass(frozen=True, eq=False)
class Ladder:
    """The levels that were solved, coarsest first. There is always at least one."""

    rungs: tuple[Rung, ...]
    method: str
    """Either "single" or "multigrid"."""
    complete: bool
    """False if time ran out before the size that was asked for."""

    @property
    def finest(self) -> Rung:
        return self.rungs[-1]


def solve_levels(
    run: Run,
    build: Callable[[int], Relaxation],
    n: int,
    *,
    method: str | None = None,
    visit: Callable[[Rung], None] | None = None,
    **settings: Any,
) -> Ladder:
    """Solve ``build(n)``, through coarser levels unless the method is "single" or a cold start is faster.

    ``visit`` sees each level as soon as it is solved. ``settings`` go to `Run.solve_sdp`.
    """
    method = method or run.options.method
    run.show(f"n = {n}: building the relaxation")
    finest = build(n)  # first, so that a relaxation that is too large is refused at once
    stages = _schedule(run, finest, n, method)
    rungs: list[Rung] = []
    for stage in stages:
        if rungs and run.expired():
            break
        try:
            relaxation = finest if stage.n == n else build(stage.n)
        except InputError:  # the problem has no meaning at this size, as when a coefficient has a pole on the grid
            continue
        rungs.append(_solve_stage(run, relaxation, stage, rungs[-1] if rungs else None, settings))
        if visit:
            visit(rungs[-1])
    used = "multigrid" if method == "multigrid" or len(stages) > 1 else "single"
    return Ladder(tuple(rungs), used, complete=rungs[-1].n == n)


def _schedule(run: Run, finest: Relaxation, n: int, method: str) -> list[Stage]:
    options = run.options
    if method == "single" or not finest.program.problem.has_size:
        return [Stage(n, options.tol)]
    return paper_schedule(n, levels=options.levels, tolerance=options.tol, minimum_n=finest.program.minimum_n)


def _solve_stage(run: Run, relaxation: Relaxation, stage: Stage, below: Rung | None, settings: dict[str, Any]) -> Rung:
    def attempt(**keywords: Any) -> SDPResult:
        return run.solve_sdp(relaxation.sdp, stage.n, tolerance=stage.tolerance, **{**settings, **keywords})

    if below is None or not below.result.end.largest <= max(_USEFUL_ACCURACY, stage.tolerance):
        return Rung(stage.n, relaxation, attempt())
    warm = attempt(start=prolongate(below.relaxation, below.result.iterate, relaxation, run.options.operator))
    if not _failed(warm) or run.expired():
        return Rung(stage.n, relaxation, warm)
    written = run.finest
    cold = attempt(label=RETRY)
    if cold.status in (SDPStatus.INFEASIBLE, SDPStatus.UNBOUNDED) or cold.end.largest < warm.end.largest:
        return Rung(stage.n, relaxation, cold)
    run.finest = written
    return Rung(stage.n, relaxation, warm)


def _failed(result: SDPResult) -> bool:
    return result.status in (SDPStatus.STALLED, SDPStatus.ITERATION_LIMIT)
