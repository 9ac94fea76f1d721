"""Time momentgrid beside SDPA, CSDP, Clarabel and SCS on the paper's relaxations.

    python benchmarks/peers.py                                               all four, at n = 100
    python benchmarks/peers.py --n 1000 --peers sdpa clarabel --limit 300

Every solver gets the same SDP and threads, and is judged by measures recomputed from the iterate that it returns.
A peer that stalls is charged the time at which it stops. Our time includes building the SDP and polishing the
solution; theirs does not. "x error" is the largest distance of the first moments from the discrete solution, and
"returned" is that of the point which momentgrid returns. "ratio" is a row's time over that of our cold solve.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from outside import PEERS, Attempt, attempt, obstacle, print_heading, print_row, read_solution
from threadpoolctl import threadpool_limits

import momentgrid as mg
from momentgrid.sdp import measure

TOLERANCE = 1e-7
BRIEF = 60.0
"""A peer that takes more seconds than this is run only once."""
COLD = {"method": "single", "paper": True}
OTHER_ROUTES = {"multigrid, not --paper": {"method": "multigrid"}, "default options": {}}


class Case:
    """One problem at one size, with the discrete solutions that errors are measured from."""

    def __init__(self, name: str, n: int, threads: int, repeats: int) -> None:
        self.name, self.options, self.repeats = name, {"n": n, "threads": threads}, repeats
        self.relaxation = mg.relax(name, n=n, paper=True)
        self.solutions = self._points(mg.solve(name, all=True, **self.options))

    def fastest(self, **options: object) -> mg.Result:
        results = [mg.solve(self.name, **self.options, **options) for _ in range(self.repeats)]
        return min(results, key=lambda result: result.seconds)

    def cold(self) -> tuple[Attempt, mg.Result]:
        result = self.fastest(**COLD)
        with TemporaryDirectory() as folder:
            mg.solve(self.name, sdp_out=Path(folder, "ours"), **self.options, **COLD)
            iterate = read_solution(self.relaxation.sdp, Path(folder, "ours.sol"))
        return Attempt(iterate, sum(level.iterations for level in result.levels), result.seconds), result

    def judged(self, found: Attempt) -> list[str]:
        if found.iterate is None:
            return ["cut off", *[""] * 6]
        end = measure(self.relaxation.sdp, found.iterate)
        figures = [f"{figure:.0e}" for figure in (end.pfeas, end.dfeas, end.gap, end.objective_gap)]
        error = self._error([self.relaxation.first_moments(found.iterate.y)])
        return ["yes" if end.largest <= TOLERANCE else "no", str(found.iterations), *figures, error]

    def returned_error(self, result: mg.Result) -> str:
        return self._error(self._points(result)[:1])

    def _points(self, result: mg.Result) -> list[np.ndarray]:
        return [self.relaxation.program.pack(solution.values) for solution in result.solutions]

    def _error(self, points: list[np.ndarray]) -> str:
        return f"{min((np.abs(x - known).max() for x in points for known in self.solutions), default=np.nan):.0e}"


def compare(case: Case, peers: list[str], threads: int, limit: float) -> str:
    """Print the rows of one problem, and return a line that sums them up."""
    ours, result = case.cold()

    def row(solver: str, judged: list[str], returned: str, seconds: float) -> None:
        print_row(case.name, solver, *judged, returned, f"{seconds:.3f}", f"{seconds / ours.seconds:.3g}")

    row("momentgrid, cold", case.judged(ours), case.returned_error(result), ours.seconds)
    our_times = {"cold": ours.seconds}
    for route, options in OTHER_ROUTES.items():
        result = case.fastest(**options)
        our_times[route] = result.seconds
        row(f"momentgrid, {route}", [result.status, *[""] * 6], case.returned_error(result), result.seconds)
    their_times = {}
    for peer in peers:
        if reason := obstacle(peer, case.relaxation.sdp):
            print_row(case.name, peer, reason, *[""] * 9)
            continue
        found = attempt(peer, case.relaxation.sdp, threads, limit)
        for _ in range(case.repeats - 1 if found.seconds < BRIEF else 0):
            found = min(found, attempt(peer, case.relaxation.sdp, threads, limit), key=lambda one: one.seconds)
        their_times[peer] = found.seconds
        row(peer, case.judged(found), "", found.seconds)
    if not their_times:
        return f"{case.name}: no peer ran"
    best = min(their_times, key=their_times.get)
    gains = "; ".join(f"{their_times[best] / seconds:.1f} ({route})" for route, seconds in our_times.items())
    return f"{case.name}: the fastest peer is {best}, and its time over ours is {gains}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*", default=["broyden", "bvp5", "bvp1"], help="gallery names or files")
    parser.add_argument("--n", type=int, default=100)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each peer on each problem")
    parser.add_argument("--repeats", type=int, default=1, help="take the fastest of this many runs")
    arguments = parser.parse_args()

    print(f"n = {arguments.n}, threads = {arguments.threads}\n")
    measures = ("pfeas", "dfeas", "gap", "objective gap")
    print_heading("problem", "solver", "solved", "steps", *measures, "x error", "returned", "seconds", "ratio")
    with threadpool_limits(arguments.threads):
        cases = (Case(name, arguments.n, arguments.threads, arguments.repeats) for name in arguments.problems)
        summary = [compare(case, arguments.peers, arguments.threads, arguments.limit) for case in cases]
    print("", *(f"- {line}" for line in summary), sep="\n")


if __name__ == "__main__":
    main()
