"""Time the building of sparse relaxations beside ncpol2sdpa.

    uv run --group benchmarks python benchmarks/building.py

Both start from a SymPy expression and build the full basis of order 2 on a chordal extension.
"""

import argparse
import time

import sympy
from ncpol2sdpa import SdpRelaxation, generate_variables
from outside import print_heading, print_row

import momentgrid as mg

ORDER = 2


def rosenbrock(x: list) -> sympy.Expr:
    return sympy.Add(*(100 * (x[k] - x[k - 1] ** 2) ** 2 + (1 - x[k]) ** 2 for k in range(1, len(x))))


def broyden(x: list) -> sympy.Expr:
    x = [0, *x, 0]
    return sympy.Add(*(((3 - 2 * x[k]) * x[k] - x[k - 1] - 2 * x[k + 1] + 1) ** 2 for k in range(1, len(x) - 1)))


def theirs(objective: sympy.Expr, x: list) -> tuple[float, int]:
    began, relaxation = time.perf_counter(), SdpRelaxation(x)
    relaxation.get_relaxation(ORDER, objective=objective, chordal_extension=True)
    return time.perf_counter() - began, relaxation.n_vars


def ours(source: object, **options: object) -> tuple[float, int]:
    began = time.perf_counter()
    problem = source() if callable(source) else source
    moments = len(mg.relax(problem, order=ORDER, paper=True, **options).sdp.b)
    return time.perf_counter() - began, moments


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="+", default=[30, 100])
    parser.add_argument("--largest", type=int, default=100_000, help="a size that only momentgrid is given")
    arguments = parser.parse_args()

    ours(lambda: mg.Problem(unknowns="x", minimize=sympy.Symbol("x") ** 4))  # so that no timed case pays for imports
    columns = ("ncpol2sdpa's moments", "seconds", "our moments", "seconds from SymPy", "ratio", "seconds as a chain")
    print_heading("problem", "n", *columns)
    for function in rosenbrock, broyden:
        name = function.__name__
        for n in arguments.sizes:
            x = generate_variables("x", n)
            objective = function(x)
            peer, their_moments = theirs(objective, x)
            seconds, moments = ours(lambda x=x, objective=objective: mg.Problem(unknowns=x, minimize=objective))
            cells = their_moments, f"{peer:.2f}", moments, f"{seconds:.3f}", f"{peer / seconds:.0f}"
            print_row(name, n, *cells, f"{ours(name, n=n)[0]:.3f}")
        seconds, moments = ours(name, n=arguments.largest)
        print_row(name, arguments.largest, "", "", moments, "", "", f"{seconds:.3f}")


if __name__ == "__main__":
    main()
