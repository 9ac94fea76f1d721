"""Solve a folder of GAMS or POEMA files with the default options, and count the right answers.

    python benchmarks/polynomial.py FOLDER [NAME...]

FOLDER holds the files and an index.json: {"problems": [{"file": ..., "kind": ..., "sense": ..., "value": ...}]}.
An answer is right if it is `optimal` within 1e-4·(1 + |value|) of the published value, or says that an infeasible
problem is infeasible, or that an unbounded one has no bound. It is wrong if it claims anything else, or gives a bound
past the value. Files that are not polynomial, or have no published value, are left out.
"""

import argparse
import json
from collections import Counter
from pathlib import Path

from outside import print_heading, print_row

import momentgrid as mg

TOLERANCE = 1e-4
EXPECTED = {"optimal": "optimal", "integer": "optimal", "infeasible": "infeasible", "unbounded": "no_bound"}


def verdict(result: mg.Result, entry: dict) -> str:
    expected, value = EXPECTED[entry["kind"]], entry["value"]
    if expected == "optimal":
        slack, sign = TOLERANCE * (1 + abs(value)), -1 if entry["sense"] == "maximize" else 1
        if result.bound is not None and sign * (result.bound - value) > slack:
            return "wrong"
        if result.status == "optimal":
            return "right" if abs(result.solutions[0].objective - value) <= slack else "wrong"
    elif result.status == expected:
        return "right"
    elif expected == "no_bound" and result.bound is not None:
        return "wrong"
    return "wrong" if result.status in ("optimal", "infeasible") else "missed"


def entries(folder: Path, names: list[str]) -> list[dict]:
    return [
        entry
        for entry in json.loads((folder / "index.json").read_text())["problems"]
        if entry["kind"] in EXPECTED
        and (entry["value"] is not None or EXPECTED[entry["kind"]] != "optimal")
        and entry["file"].startswith(tuple(names or [""]))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="only the files whose names start with one of these")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each file")
    arguments = parser.parse_args()
    counts, verified, total = Counter(), 0, 0.0

    print_heading("file", "published", "answer", "objective", "bound", "verified", "order", "SDPs", "seconds")
    for entry in entries(arguments.folder, arguments.names):
        result = mg.solve(arguments.folder / entry["file"], threads=arguments.threads, time_limit=arguments.limit)
        word = verdict(result, entry)
        counts[word] += 1
        verified += word == "right" and result.verified
        total += result.seconds
        print_row(
            Path(entry["file"]).stem,
            entry["kind"] if entry["value"] is None else entry["value"],
            f"{result.status}, {word}",
            f"{result.solutions[0].objective:.9g}" if result.solutions else "",
            "" if result.bound is None else f"{result.bound:.9g}",
            "yes" if result.verified else "no",
            result.order or "",
            len(result.levels),
            f"{result.seconds:.2f}",
        )
    print(
        f"\n{counts['right']} right ({verified} verified), {counts['missed']} missed, {counts['wrong']} wrong", end=""
    )
    print(f", {total:.1f} s")


if __name__ == "__main__":
    main()
