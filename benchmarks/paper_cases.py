"""One case of paper.py: a relaxation of the paper's, solved in one way and judged from the iterate alone."""

import time
from typing import Any, NamedTuple

import numpy as np

import momentgrid as mg
from momentgrid._model import discretise
from momentgrid._options import Options
from momentgrid._relax import Relaxation, build_relaxation
from momentgrid._solve.levels import RETRY, solve_levels
from momentgrid._solve.run import Run
from momentgrid.multigrid import prolongate
from momentgrid.sdp import SDP, Iterate, Settings, solve_sdp

TOLERANCE = 1e-7
PROBLEMS = tuple(f"bvp{k}" for k in range(1, 10))
CHAINS = ("broyden", "rosenbrock")
METHODS: dict[str, dict[str, Any]] = {
    "cold": {"method": "single"},
    "Multi_2": {"method": "multigrid", "levels": 2},
    "Multi_L": {"method": "multigrid"},
}
ABLATIONS: dict[str, dict[str, Any]] = {
    "perturbed by 1e-5": {"method": "multigrid", "perturb": 1e-5},
    "no fall-back factorisation": {"method": "multigrid", "fallback": False},
    "no trace term": {"method": "multigrid", "trace_term": False},
}


class Case(NamedTuple):
    problem: str
    n: int
    variant: str
    """A key of METHODS or ABLATIONS, or "prolonged" for the first two tables."""


def run_case(case: Case) -> tuple[Case, dict[str, Any]]:
    return case, prolonged(case) if case.variant == "prolonged" else solved(case)


def solved(case: Case) -> dict[str, Any]:
    problem = mg.load(case.problem)
    options = Options(paper=True, threads=1, tol=TOLERANCE, **(METHODS | ABLATIONS)[case.variant])
    run, began = Run(options), time.process_time()
    finest = solve_levels(run, lambda n: relax(problem, n, options.perturb), case.n).finest
    seconds = time.process_time() - began
    found = judge(finest.relaxation.sdp, finest.result.iterate)
    return found | {
        "seconds": seconds,
        "retried": any(level.label == RETRY for level in run.levels),
        "iterations": sum(level.iterations for level in run.levels if level.n == case.n),
        "condition": float(finest.result.condition),
        "error": error_in_x(problem, finest.relaxation, finest.result.iterate),
    }


def prolonged(case: Case) -> dict[str, Any]:
    """The measures of a coarse solution, and of its prolongation by the operator that the paper uses."""
    problem = mg.load(case.problem)
    coarse, fine = relax(problem, case.n // 2), relax(problem, case.n)
    iterate = solve_sdp(coarse.sdp, settings=Settings(tolerance=TOLERANCE, threads=1)).iterate
    start = prolongate(coarse, iterate, fine, "linear" if case.problem in CHAINS else "nonlinear")
    return {"coarse": judge(coarse.sdp, iterate), "fine": judge(fine.sdp, start)}


def relax(problem: mg.Problem, n: int, perturb: float = 0.0) -> Relaxation:
    program = discretise(problem, n)
    return build_relaxation(program if problem.has_objective else program.least_squares(), paper=True, perturb=perturb)


def judge(sdp: SDP, iterate: Iterate) -> dict[str, Any]:
    """The paper's measures on the SDP's own b, by NumPy and with none of the solver's code."""
    (X,), (S,), (C,) = iterate.X, iterate.S, sdp.evaluate(np.zeros_like(sdp.b))
    image, constant = sdp.pair(iterate.X)
    objective, norm = sdp.b @ iterate.y, np.linalg.norm
    scale = 1 + abs(objective) + abs(constant)
    measures = {
        "pfeas": float(norm(sdp.evaluate(iterate.y)[0] - S) / (1 + norm(C))),
        "dfeas": float(norm(image - sdp.b) / (1 + norm(sdp.b))),
        "gap": float(abs(np.vdot(X, S)) / scale),
    }
    accurate = all(value <= TOLERANCE for value in measures.values())
    in_cone = accurate and all(
        (np.linalg.eigvalsh(Z)[:, 0] >= -1e-14 * (1 + norm(Z, axis=(1, 2)))).all() for Z in (X, S)
    )
    return measures | {"solved": in_cone, "objective_gap": float(abs(objective + constant) / scale)}


def error_in_x(problem: mg.Problem, relaxation: Relaxation, iterate: Iterate) -> float:
    """The largest distance of the first moments from the discrete solution that the default method finds."""
    program = relaxation.program
    reference = mg.solve(problem, n=program.n, threads=1)
    if reference.status != "solved":
        return np.nan
    return float(np.abs(relaxation.first_moments(iterate.y) - program.pack(reference.solutions[0].values)).max())
