"""What a long chain can learn from short ones: its minimiser's shape, and which relaxations are too weak for it."""

from collections.abc import Sequence
from itertools import islice

from momentgrid._errors import InputError
from momentgrid._model import discretise
from momentgrid._relax import build_relaxation
from momentgrid._solve.levels import Rung
from momentgrid._solve.optimise_bounds import Solved
from momentgrid._solve.optimise_claims import Claims
from momentgrid._solve.optimise_points import Pool
from momentgrid._solve.optimise_steps import Step, budget, seconds, size_of, steps
from momentgrid._solve.outcome import OPTIMALITY

_SHORT = 32
_LONG = 8 * _SHORT
_MOST_TRIALS = 6


def scout(pool: Pool, claims: Claims) -> list[Step]:
    """Try the relaxations on a short chain, up to the first that is tight there, which ends the list.

    The list is empty if none is. A sum of squares has its bound for free, so a short chain's point that attains it
    is carried over, and may leave nothing to solve.
    """
    run, program, options = pool.run, pool.program, pool.run.options
    if options.method != "auto" or options.paper or options.levels or options.perturb or (program.n or 0) < _LONG:
        return []
    try:
        short = Pool(run, discretise(program.problem, max(_SHORT, program.minimum_n)))
    except InputError:  # the problem has no meaning at that size
        return []
    free, tried, growth = Claims(short), [], program.size / max(short.program.size, 1)
    for step in islice(steps(run, program), _MOST_TRIALS):
        size = size_of(program, step)
        if size is None or 2 * seconds(size.flops) > budget(run):
            break
        tried.append(step)
        solved = _solve_short(short, step, free)
        if free.are_closed():
            if not options.all:
                pool.descend_from((short.program.transfer(p.x, program) for p in short.ties()), claims.are_closed)
            return tried
        if short.best and solved.has_moments:
            # A gap that comes only from the ends counts for less on a long chain.
            if short.value - solved.primal <= OPTIMALITY * growth * (1 + abs(short.value)):
                return tried
        elif solved.is_infeasible or short.ran_away:
            break
    return []


def _solve_short(short: Pool, step: Step, free: Claims) -> Solved:
    run, relaxation = short.run, build_relaxation(short.program, step.order, recipe=step.recipe)
    solved = Solved(relaxation, run.solve_sdp(relaxation, short.program.n, label=str(step)))

    def enough() -> bool:
        return free.are_closed() or solved.might_reach(short.value)

    if solved.has_moments:
        short.read(relaxation, solved.result.iterate.y, enough)
        short.draw(relaxation, solved.result.iterate.y, enough)
    return solved


def carry_up(rungs: Sequence[Rung], finest: Pool) -> None:
    """Polish the coarsest level's points, and interpolate and polish the best of them from level to level."""
    below: Pool | None = None
    for rung in (*rungs, None):
        pool = Pool(finest.run, rung.relaxation.program) if rung else finest
        if below and below.best:
            pool.descend_from([below.program.transfer(below.best.x, pool.program)])
        elif rung and Solved(rung.relaxation, rung.result).has_moments:
            pool.read(rung.relaxation, rung.result.iterate.y, lambda: False)
            pool.draw(rung.relaxation, rung.result.iterate.y)
        below = pool
