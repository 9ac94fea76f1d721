"""The state of a global minimisation: the best points, the best bounds, and the relaxations that gave them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._model import Program, discretise
from momentgrid._model.implied import implied_bounds
from momentgrid._proof import Certificate
from momentgrid._recover.certify import certify_bound, certify_infeasible, certify_squares
from momentgrid._relax import Relaxation, build_relaxation
from momentgrid._result import Status
from momentgrid._solve.levels import Rung, solve_levels
from momentgrid._solve.optimise_bounds import Solved, is_boxed, tolerance_for
from momentgrid._solve.optimise_points import Pool
from momentgrid._solve.optimise_steps import Step, with_cutoff
from momentgrid._solve.outcome import Outcome, decide, meets
from momentgrid._solve.run import Run

_ABOVE_BEST = 1e-7
_ROUGH = 1e-5
"""A well-scaled SDP that stalls above this will do so again about another centre."""
_ROOMY = 100.0
"""A box this many times larger than the best point is no guide to the variable's scale."""


@dataclass(frozen=True, eq=False)
class Claim:
    """A lower bound, which is verified if it has a certificate."""

    value: float
    order: int | None
    certificate: Certificate | None = None
    solved: Solved | None = None


class Search:
    def __init__(self, run: Run, program: Program) -> None:
        self.run, self.program, self.pool = run, program, Pool(run, program)
        self.lower, self.upper = implied_bounds(program)
        self.claims: list[Claim] = []
        self.last: Solved | None = None
        """The last relaxation that gave moments."""
        self.order: int | None = None
        self.method = "multigrid" if run.options.method == "multigrid" and program.n else "single"
        self.infeasible: Outcome | None = None
        self.unbounded = False
        self._certified: list[Solved] = []
        if certificate := certify_squares(program):
            self.claims.append(Claim(certificate.bound, None, certificate))

    @property
    def claim(self) -> Claim | None:
        """The best bound that no point refutes. A verified one wins unless it is much weaker."""
        value = self.pool.value
        valid = [one for one in self.claims if one.certificate or one.value <= value or meets(value, one.value)]
        best = max(valid, key=lambda one: one.value, default=None)
        proved = max((one for one in valid if one.certificate), key=lambda one: one.value, default=None)
        if best is None or proved is None or self._meets(proved):
            return proved or best
        allowed = 0.1 * (value - best.value) if np.isfinite(value) else 1e-3 * (1 + abs(best.value))
        return proved if not self._meets(best) and best.value - proved.value <= allowed else best

    def is_closed(self) -> bool:
        claim = self.claim
        return claim is not None and self._meets(claim)

    def is_over(self) -> bool:
        return self.is_closed() or self.infeasible is not None or self.run.expired()

    def outcome(self) -> Outcome:
        if self.infeasible:
            return self.infeasible
        claim = self.claim or Claim(-np.inf, self.order)
        return decide(
            self.program,
            self.pool.points(),
            claim.value,
            verified=claim.certificate is not None,
            certificate=claim.certificate,
            order=claim.order or self.order,
            method=self.method,
        )

    def build(self, step: Step, program: Program | None = None, **scaling: Any) -> Relaxation:
        options, program = self.run.options, program or self.program
        if step.cutoff:
            program = with_cutoff(program, self._cutoff())
        if not scaling and program.n is None:
            scaling = self._scaling(centred=False)
        return build_relaxation(
            program, step.order, options.paper, options.perturb, options.seed, recipe=step.recipe, **scaling
        )

    def attempt(self, step: Step, relaxation: Relaxation) -> None:
        """Solve a relaxation, draw points from it, and get as good a bound from it as accuracy allows."""
        self.order, level = step.order, self._cutoff() if step.cutoff else np.inf
        solved, coarser = self._solve(step, relaxation)
        if solved is None:
            self._carry_up(coarser)
            return
        self._learn(solved, level, coarser)
        options = self.run.options
        if options.paper or options.perturb or self.infeasible:
            self._certify(solved)
            return
        for again in self._refined, self._recentred:
            if solved.might_reach(self.pool.value):
                self._certify(solved)
            claim = self.claim
            if self.run.expired() or (claim and self._meets(claim) and (claim.certificate or step.cutoff)):
                return
            if self.is_closed() and self.run.levels[-1].seconds > 1:  # a proof is not worth a long second solve
                return
            if self.pool.best and not self.pool.ran_away and self._doubtful(solved) and (new := again(step, solved)):
                self._learn(solved := new, level)
        if solved.might_reach(self.pool.value):
            self._certify(solved)

    def solve_aside(self, step: Step) -> None:
        """Only look for points: this search serves another, whose result must not be replaced."""
        relaxation = self.build(step)
        solved = Solved(relaxation, self.run.solve_sdp(relaxation, self.program.n))
        if solved.has_moments:
            self.pool.read(relaxation, solved.result.iterate.y, self.is_closed)
            self.pool.draw(relaxation, solved.result.iterate.y, self.is_closed)

    def certify_best(self) -> None:
        claim = self.claim
        if claim and claim.solved and not claim.certificate:
            self._certify(claim.solved)

    def _meets(self, claim: Claim) -> bool:
        value = self.pool.value
        return bool(np.isfinite(value)) and (meets(value, claim.value) or claim.value >= value)

    def _cutoff(self) -> float:
        return self.pool.value + _ABOVE_BEST * (1 + abs(self.pool.value))

    def _doubtful(self, solved: Solved) -> bool:
        """Whether the SDP's accuracy, and not the relaxation's strength, may be what keeps the gap open."""
        hopeless = solved.result.end.largest > _ROUGH and is_boxed(solved.relaxation) and not self._is_roomy()
        return solved.is_infeasible or (solved.might_reach(self.pool.value) and not hopeless)

    def _is_roomy(self) -> bool:
        return bool(self._scaling(centred=False))

    def _scaling(self, centred: bool) -> dict[str, Floats]:
        """Where the box says little, take each variable's size from the best points."""
        points = [point.x for point in self.pool.ties()]
        if not points or self.pool.ran_away:
            return {}
        size, half = np.maximum(np.abs(points).max(axis=0), 1.0), (self.upper - self.lower) / 2
        if centred:
            return {"center": points[0], "radius": np.minimum(half, np.sqrt(size))}
        snug = half < _ROOMY * size
        center = np.where(snug, (self.lower + self.upper) / 2, np.clip(0.0, self.lower, self.upper))
        return {} if snug.all() else {"center": center, "radius": np.where(snug, half, size)}

    def _solve(self, step: Step, relaxation: Relaxation) -> tuple[Solved | None, tuple[Rung, ...]]:
        """The finest level, unless time ran out before it, and the coarser ones."""
        program, run = self.program, self.run
        if program.n is None:
            trace_term = run.options.paper or not program.objective
            return Solved(relaxation, run.solve_sdp(relaxation, label=str(step), trace_term=trace_term)), ()

        def build(n: int) -> Relaxation:
            return relaxation if n == program.n else self.build(step, discretise(program.problem, n))

        ladder = solve_levels(run, build, program.n, method=None if step.suits_levels else "single")
        self.method = ladder.method
        if not ladder.complete:
            return None, ladder.rungs
        return Solved(relaxation, ladder.finest.result), ladder.rungs[:-1]

    def _refined(self, step: Step, solved: Solved) -> Solved | None:
        """The same SDP to the accuracy that `optimal` needs in the user's units."""
        relaxation, run = solved.relaxation, self.run
        tolerance = 0.3 * tolerance_for(relaxation, self.pool.value, run.options.tol)
        converged = solved.has_moments and solved.result.end.largest <= run.options.tol
        if solved.is_infeasible or (not converged and (is_boxed(relaxation) or self.program.n)):
            return None
        start = solved.result.iterate if converged else None
        result = run.solve_sdp(relaxation, self.program.n, start, tolerance, "refined", trace_term=not converged)
        return Solved(relaxation, result)

    def _recentred(self, step: Step, solved: Solved) -> Solved:
        """The relaxation about the best point, where the objective's large terms no longer cancel."""
        relaxation = self.build(step, **self._scaling(centred=True))
        tolerance = 0.3 * tolerance_for(relaxation, self.pool.value, self.run.options.tol)
        result = self.run.solve_sdp(relaxation, self.program.n, None, tolerance, "recentred", trace_term=False)
        return Solved(relaxation, result)

    def _learn(self, solved: Solved, level: float, coarser: tuple[Rung, ...] = ()) -> None:
        """`level` is the cutoff: the relaxation knows nothing of the points above it."""
        relaxation, pool, y = solved.relaxation, self.pool, solved.result.iterate.y
        self.unbounded |= solved.is_unbounded
        if solved.is_infeasible and pool.best is None:
            certificate = certify_infeasible(relaxation, solved.result.iterate, stop=self.run.expired)
            proof = {"verified": certificate is not None, "certificate": certificate}
            self.infeasible = Outcome(Status.INFEASIBLE, order=relaxation.order, method=self.method, **proof)
        if not solved.has_moments:
            return
        self.last = solved
        # On a long chain each descent is dear, so they stop at the first that meets the relaxation's value.
        hope = solved.primal if self.program.n and not self.run.options.all else -np.inf

        def enough() -> bool:
            return hope > -np.inf and pool.best is not None and (self.is_closed() or solved.might_reach(pool.value))

        pool.read(relaxation, y, enough)
        if coarser and not enough():
            self._carry_up(coarser)
        pool.draw(relaxation, y, lambda: self.is_closed() or meets(solved.primal, pool.value) or enough())
        if not (self.is_closed() and self.program.n):
            bound = min(solved.bound(point.x for point in pool.ties()), level)
            if np.isfinite(bound):
                self.claims.append(Claim(bound, relaxation.order, solved=solved))
        if self.program.objective:
            self.run.keep(self.outcome())

    def _carry_up(self, rungs: tuple[Rung, ...]) -> None:
        """Polish the coarsest level's points, and interpolate and polish the best of them from level to level."""
        below: Pool | None = None
        for rung in (*rungs, None):
            pool = Pool(self.run, rung.relaxation.program) if rung else self.pool
            if below and below.best:
                pool.descend_from([below.program.transfer(below.best.x, pool.program)])
            elif rung and Solved(rung.relaxation, rung.result).has_moments:
                pool.read(rung.relaxation, rung.result.iterate.y, lambda: False)
                pool.draw(rung.relaxation, rung.result.iterate.y)
            below = pool

    def _certify(self, solved: Solved) -> None:
        relaxation, claim = solved.relaxation, self.claim
        if relaxation.program is not self.program or solved in self._certified or not solved.has_moments:
            return
        if self.run.expired() or (claim and claim.certificate and self._meets(claim)):
            return
        self._certified.append(solved)
        self.run.show("verifying the bound")
        points = [point.x for point in self.pool.ties()]
        if certificate := certify_bound(relaxation, solved.result.iterate, points, stop=self.run.expired):
            self.claims.append(Claim(certificate.bound, relaxation.order, certificate, solved))
