"""How time and memory grow with n, and what the nested method saves.

    python benchmarks/scaling.py [GROUP...]

Each case runs in a process of its own, after a small solve that loads the kernels. "ratio" is a case's seconds over
those of the first case in its group, and the memory is the process's peak.
"""

import argparse
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from outside import print_heading, print_row

import momentgrid as mg

LINKED = mg.Problem(
    name="linked chain",
    unknowns=["x[1..n]"],
    minimize="sum(x[k]*x[k+1] - sin(k)*x[k], k = 1..n-1)",
    subject_to=["-1 <= x[k] <= 1 for k = 1..n", "x[k]^2 + x[k+1]^2 <= 1 for k = 1..n-1"],
)
LADDER = {"paper": True, "method": "multigrid"}
GROUPS = {
    "multigrid": [("broyden", LADDER | {"n": n}) for n in (10_000, 100_000)],
    "constraints": [(LINKED, {"n": n}) for n in (1000, 10_000)],
    "equations": [("bvp1", {"n": n}) for n in (10_000, 1_000_000)],
    "nested": [("double_well", {"n": 10_000, "method": method}) for method in ("nested", "single")],
    "proof": [("double_well", {"n": n}) for n in (10_000, 100_000)],
}
LARGE = {
    "largest-multigrid": [("broyden", LADDER | {"n": n}) for n in (100_000, 1_000_000)],
    "largest-proof": [("double_well", {"n": n}) for n in (100_000, 1_000_000, 2_000_000)],
}
"""These need up to 20 GiB, and run only when they are named."""

_BRIEF = 3.0
"""A case that is quicker than this is run five times, and the fastest counts."""


def run(problem: mg.Problem | str, options: dict) -> tuple[float, list[str]]:
    mg.solve(problem, **options | {"n": 50})
    results = [mg.solve(problem, **options)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    if results[0].seconds < _BRIEF:
        results += [mg.solve(problem, **options) for _ in range(4)]
    result = min(results, key=lambda one: one.seconds)
    solution = result.solutions[0]
    if problem == "bvp1":
        accuracy = f"error {np.abs(solution['x'] - 1 / (result.grid['t'] + 2)).max():.0e}"
    else:
        accuracy = "" if result.status == "solved" else f"gap {solution.objective - result.bound:.0e}"
    settings = ", ".join(f"{name} = {value}" for name, value in options.items())
    status = f"{result.status}{', verified' if result.verified and result.sense else ''}"
    return result.seconds, [result.problem, settings, status, accuracy, f"{peak:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=", ".join(GROUPS | LARGE))
    names = parser.parse_args().groups
    print_heading("problem", "options", "status", "accuracy", "GiB", "seconds", "ratio")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in names:
            first = None
            for case in (GROUPS | LARGE)[name]:
                seconds, cells = pool.submit(run, *case).result()
                first = first or seconds
                print_row(*cells, f"{seconds:.3g}", f"{seconds / first:.3g}")


if __name__ == "__main__":
    main()
