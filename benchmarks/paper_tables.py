"""The tables and the figure of paper.py, with the paper's own numbers where it gives them."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from paper_cases import ABLATIONS, CHAINS, PROBLEMS, Case

Row = dict[str, Any]
Rows = dict[Case, Row]

MEASURES = ("pfeas", "dfeas", "gap")
OBJECTIVE_GAP = 1e-5
PAPER_STARTS = {  # dfeas and gap of the prolonged point, from its Tables 1 and 2
    "broyden": (7e-5, 8e-8),
    "rosenbrock": (3e-7, 3e-8),
    "bvp1": (6e-5, 2e-7),
    "bvp2": (4e-5, 3e-5),
    "bvp3": (3e-5, 2e-5),
    "bvp4": (2e-7, 5e-5),
    "bvp5": (8e-6, 1e-6),
    "bvp6": (8e-4, 7e-6),
    "bvp7": (2e-3, 2e-6),
    "bvp8": (6e-5, 1e-5),
    "bvp9": (4e-6, 6e-3),
}
PAPER_TOTALS = "The paper solves, of 891: SDPT3 105, SeDuMi 356, Multi_2 682, Multi_L 799."
SIZE_CLASSES = {"5": (1, 100), "6": (101, 500), "7": (501, np.inf)}


def print_tables(rows: Rows, sizes: Sequence[int], methods: Sequence[str], subset: Sequence[int]) -> None:
    if subset:
        starts(rows, "Table 1: prolonged from n = 500 to 1000 by (29) and (30)", CHAINS, 1000)
        starts(rows, "Table 2: prolonged from n = 249 to 499 by (29) and (31)", PROBLEMS, 499)
    counts(rows, sizes, methods)
    accuracy(rows, sizes, methods)
    if {"cold", "Multi_L"} <= set(methods):
        conditions(rows, sizes)
    for number, (least, most) in SIZE_CLASSES.items():
        within = [n for n in sizes if least <= n <= most]
        if within and "cold" in methods and len(methods) > 1:
            times(rows, number, within, [method for method in methods if method != "cold"])
    if subset:
        title = f"Multi_L with one thing changed, at n = {', '.join(map(str, subset))}"
        lines = [line for variant in ("Multi_L", *ABLATIONS) for line in count_lines(rows, subset, variant)]
        table(title, ["", *PROBLEMS, f"of {len(PROBLEMS) * len(subset)}"], lines)


def starts(rows: Rows, title: str, problems: Sequence[str], n: int) -> None:
    lines = []
    for problem in problems:
        row = rows[Case(problem, n, "prolonged")]
        ours = [row[level][name] for level in ("fine", "coarse") for name in MEASURES]
        lines.append([problem, *(f"{value:.0e}" for value in (*ours, *PAPER_STARTS[problem]))])
    table(title, ["", *MEASURES, *(f"coarse {name}" for name in MEASURES), "paper's dfeas", "paper's gap"], lines)


def counts(rows: Rows, sizes: Sequence[int], methods: Sequence[str]) -> None:
    lines = [line for method in methods for line in count_lines(rows, sizes, method)]
    title = f"Table 3: solved to 1e-7, with the two objectives within {OBJECTIVE_GAP:.0e}"
    table(title, ["", *PROBLEMS, f"of {len(PROBLEMS) * len(sizes)}"], lines)
    print(PAPER_TOTALS, end="\n\n")
    for method in methods:
        seconds = sum(column(rows, problem, sizes, method, "seconds").sum() for problem in PROBLEMS)
        print(f"- {method} took {seconds:.0f} CPU seconds in all.")
    print()
    cases = [Case(problem, n, method) for method in methods for problem in PROBLEMS for n in sizes]
    if missed := [f"{case.problem} at n = {case.n} ({case.variant})" for case in cases if not passes(rows[case])]:
        print(f"Missed: {'; '.join(missed)}.", end="\n\n")


def count_lines(rows: Rows, sizes: Sequence[int], variant: str) -> list[list[Any]]:
    tests: dict[str, Callable[[Row], bool]] = {variant: lambda row: passes(row) and not row["retried"]}
    if variant != "cold":
        tests[f"{variant}, after a cold retry"] = lambda row: passes(row) and row["retried"]
    lines = []
    for name, test in tests.items():
        found = [sum(test(rows[Case(problem, n, variant)]) for n in sizes) for problem in PROBLEMS]
        lines.append([name, *found, sum(found)])
    return lines


def accuracy(rows: Rows, sizes: Sequence[int], methods: Sequence[str]) -> None:
    summaries = [
        ("largest objective gap", "objective_gap", np.max, ".0e"),
        ("median error of the first moments", "error", np.nanmedian, ".0e"),
        ("mean iterations on the finest level", "iterations", np.mean, ".1f"),
        ("CPU seconds in all", "seconds", np.sum, ".1f"),
    ]
    lines = [
        [f"{method}: {name}", *(format(combine(column(rows, one, sizes, method, key)), style) for one in PROBLEMS)]
        for name, key, combine, style in summaries
        for method in methods
    ]
    table("Accuracy and work", ["", *PROBLEMS], lines)


def conditions(rows: Rows, sizes: Sequence[int]) -> None:
    found = [ratios(rows, problem, sizes, "Multi_L", "condition") for problem in PROBLEMS]
    lines = [[f"cold is larger, of {len(sizes)}", *(int((one > 1).sum()) for one in found)]]
    for name, combine in (("mean", np.mean), ("least", np.min), ("largest", np.max)):
        lines.append([f"{name} cold / Multi_L", *(f"{combine(one):.0e}" for one in found)])
    colds = [np.median(column(rows, problem, sizes, "cold", "condition")) for problem in PROBLEMS]
    lines.append(["median, cold", *(f"{value:.0e}" for value in colds)])
    table("Table 4: estimated condition of the last Schur matrix", ["", *PROBLEMS], lines)


def times(rows: Rows, number: str, sizes: Sequence[int], methods: Sequence[str]) -> None:
    lines = []
    for method in methods:
        found = [ratios(rows, problem, sizes, method, "seconds") for problem in PROBLEMS]
        lines.append([f"{method} is faster", *(f"{(one > 1).mean():.0%}" for one in found)])
        lines.append([f"mean cold / {method}", *(f"{one.mean():.2f}" for one in found)])
    span = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
    title = f"Table {number}: CPU time at n = {span}, building and prolonging included"
    table(title, ["", *PROBLEMS], lines)


def draw_figure(rows: Rows, sizes: Sequence[int], methods: Sequence[str], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    solved, seconds = figure.subplots(1, 2)
    for method, marker in zip(methods, "o+x", strict=False):
        by_size = [[rows[Case(problem, n, method)] for problem in PROBLEMS] for n in sizes]
        own = [sum(passes(row) and not row["retried"] for row in nine) for nine in by_size]
        solved.plot(sizes, own, marker, fillstyle="none", label=method)
        seconds.plot(sizes, [sum(row["seconds"] for row in nine) for nine in by_size], marker, fillstyle="none")
    solved.set(xlabel="n", ylabel="solved to 1e-7 without a retry, of 9", ylim=(0, 9.5))
    seconds.set(xlabel="n", ylabel="CPU seconds for all nine", ylim=(0, None))
    solved.legend()
    figure.savefig(path, dpi=130)


def passes(row: Row) -> bool:
    return bool(row["solved"] and row["objective_gap"] < OBJECTIVE_GAP)


def column(rows: Rows, problem: str, sizes: Sequence[int], method: str, key: str) -> np.ndarray:
    return np.array([rows[Case(problem, n, method)][key] for n in sizes], float)


def ratios(rows: Rows, problem: str, sizes: Sequence[int], method: str, key: str) -> np.ndarray:
    return column(rows, problem, sizes, "cold", key) / column(rows, problem, sizes, method, key)


def table(title: str, header: Sequence[str], lines: Iterable[Sequence[Any]]) -> None:
    print(f"### {title}\n")
    for cells in (header, ["---"] * len(header), *lines):
        print("| " + " | ".join(map(str, cells)) + " |")
    print()
