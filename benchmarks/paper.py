"""Rerun section 6 of Campos and Parpas (2018) on their relaxations, and print its tables in Markdown.

    python benchmarks/paper.py                                      a quick subset of the sizes
    python benchmarks/paper.py --full --save runs.jsonl --plot figure1.png

With --save, each case is stored as it ends, and the same command resumes after an interruption.
"""

import argparse
import json
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterable
from pathlib import Path

from paper_cases import ABLATIONS, CHAINS, METHODS, PROBLEMS, Case, run_case
from paper_tables import Rows, draw_figure, print_tables
from rich.console import Console
from rich.progress import track

from momentgrid.sdp import load_kernels

ALL_SIZES = range(20, 1001, 10)
QUICK_SIZES = (20, 100, 250, 510)
ABLATION_SIZES = (20, 100, 250)


def plan(sizes: Iterable[int], methods: list[str], extras: bool) -> list[Case]:
    cases = [Case(problem, n, method) for n in sizes for problem in PROBLEMS for method in methods]
    if extras:
        cases += [Case(problem, 1000, "prolonged") for problem in CHAINS]
        cases += [Case(problem, 499, "prolonged") for problem in PROBLEMS]
        variants = ["Multi_L", *ABLATIONS]
        cases += [Case(problem, n, variant) for n in ABLATION_SIZES for problem in PROBLEMS for variant in variants]
    return sorted(set(cases), key=lambda case: (-case.n, case))


def read_saved(path: Path | None) -> Rows:
    rows: Rows = {}
    for line in path.read_text().splitlines() if path and path.exists() else []:
        try:
            case, row = json.loads(line)
        except ValueError:  # a line that an interruption cut short
            continue
        rows[Case(*case)] = row
    return rows


def run_all(cases: list[Case], path: Path | None, workers: int) -> Rows:
    rows = read_saved(path)
    missing = [case for case in cases if case not in rows]
    load_kernels()  # compile once, not in every worker
    with multiprocessing.get_context("spawn").Pool(workers, start_worker) as pool:
        finished = pool.imap_unordered(run_case, missing)
        for case, row in track(finished, "Solving", len(missing), console=Console(stderr=True)):
            rows[case] = row
            if path:
                with path.open("a") as file:
                    file.write("\n" + json.dumps([case, row]))
    return {case: rows[case] for case in cases}


def start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    run_case(Case(PROBLEMS[0], 20, "Multi_2"))  # so that no timed case pays for imports


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--full", action="store_true", help="all 99 sizes, n = 20, 30, ..., 1000")
    choice.add_argument("--sizes", type=int, nargs="+", metavar="N", help="these sizes, and Tables 3 to 7 alone")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--save", type=Path, metavar="FILE", help="keep results here, and skip those it has")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw Figure 1")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="processes, each with one thread")
    arguments = parser.parse_args()

    sizes = sorted(set(arguments.sizes or (ALL_SIZES if arguments.full else QUICK_SIZES)))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        rows = run_all(plan(sizes, arguments.methods, not arguments.sizes), arguments.save, arguments.workers)
    except KeyboardInterrupt:
        sys.exit("Interrupted. " + ("The same command resumes." if arguments.save else "Use --save to resume."))
    print_tables(rows, sizes, arguments.methods, () if arguments.sizes else ABLATION_SIZES)
    if arguments.plot:
        draw_figure(rows, sizes, arguments.methods, arguments.plot)


if __name__ == "__main__":
    main()
