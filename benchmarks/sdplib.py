"""Solve a folder of SDPLIB files beside CSDP, and count the right answers.

    python benchmarks/sdplib.py FOLDER [NAME...]

FOLDER holds .dat-s files and an index.json: {"problems": [{"file": ..., "kind": ..., "value": ...}]}.
An answer is right if it is `optimal` within 1e-4·(1 + |value|) of the published value, or names the right kind of
infeasibility. It is wrong if it claims anything else, or gives a bound past the value. CSDP's claim is its exit
status. Both times include reading the file.
"""

import argparse
import json
import re
import shutil
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from outside import print_heading, print_row, run

import momentgrid as mg
from momentgrid.sdp import load_kernels

TOLERANCE = 1e-4
EXPECTED = {"optimal": "optimal", "infeasible_primal": "infeasible", "infeasible_dual": "no_bound"}
CSDP_STATUS = {0: "optimal", 1: "no_bound", 2: "infeasible"}  # its primal is SDPA's dual


class Answer(NamedTuple):
    status: str
    objective: float | None
    bound: float | None
    seconds: float


def ours(path: Path, threads: int, limit: float) -> Answer:
    began = time.perf_counter()
    result = mg.solve(path, threads=threads, time_limit=limit)
    objective = result.solutions[0].objective if result.solutions else None
    return Answer(result.status, objective, result.bound, time.perf_counter() - began)


def csdp(path: Path, threads: int, limit: float) -> Answer:
    with TemporaryDirectory() as folder:
        finished, seconds = run(["csdp", str(path.resolve())], Path(folder), threads, limit)
    if finished is None:
        return Answer("undecided", None, None, seconds)
    value = re.search(r"Dual objective value: *(\S+)", finished.stdout)
    return Answer(CSDP_STATUS.get(finished.returncode, "undecided"), value and float(value[1]), None, seconds)


def verdict(answer: Answer, entry: dict) -> str:
    expected = EXPECTED[entry["kind"]]
    slack = TOLERANCE * (1 + abs(entry["value"])) if expected == "optimal" else None
    if slack and answer.bound is not None and answer.bound > entry["value"] + slack:
        return "wrong"
    if answer.status in ("gap", "undecided"):
        return "missed"
    return (
        "right"
        if answer.status == expected and (not slack or abs(answer.objective - entry["value"]) <= slack)
        else "wrong"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="only the files whose names start with one of these")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each solver on each file")
    parser.add_argument("--alone", action="store_true", help="do not run CSDP")
    arguments = parser.parse_args()
    solvers = {"momentgrid": ours} | ({"CSDP": csdp} if shutil.which("csdp") and not arguments.alone else {})
    counts, totals = {name: Counter() for name in solvers}, Counter()

    load_kernels()
    columns = [heading for name in solvers for heading in (name, "objective", "seconds")]
    print_heading("file", "published", *columns, *["CSDP's time over ours"][: len(solvers) - 1])
    for entry in json.loads((arguments.folder / "index.json").read_text())["problems"]:
        if not entry["file"].startswith(tuple(arguments.names or [""])):
            continue
        cells, times = [], []
        for name, solver in solvers.items():
            answer = solver(arguments.folder / entry["file"], arguments.threads, arguments.limit)
            word = verdict(answer, entry)
            counts[name][word] += 1
            totals[name] += answer.seconds
            times.append(answer.seconds)
            objective = "" if answer.objective is None else f"{answer.objective:.7g}"
            cells += [f"{answer.status}, {word}", objective, f"{answer.seconds:.2f}"]
        published = entry["value"] if entry["kind"] == "optimal" else entry["kind"].replace("_", " ")
        print_row(entry["file"].removesuffix(".dat-s"), published, *cells, *(f"{t / times[0]:.2f}" for t in times[1:]))
    print()
    for name, count in counts.items():
        print(
            f"- {name}: {count['right']} right, {count['missed']} missed, {count['wrong']} wrong, {totals[name]:.1f} s"
        )


if __name__ == "__main__":
    main()
