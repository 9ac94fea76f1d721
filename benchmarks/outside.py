"""Run other SDP solvers on our SDPs, and bring back their iterates to be judged by our measures."""

import importlib.util
import os
import re
import shutil
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from momentgrid.sdp import SDP, Iterate, Settings
from momentgrid.sdp._backends import solve_elsewhere
from momentgrid.sdp._sdpa.writing import layout, write_sdpa
from momentgrid.sdp._triangles import symmetric

PEERS = ("sdpa", "csdp", "clarabel", "scs")

_CSDP_MOMENTS = 6000
"""CSDP's Schur matrix is dense."""

# SDPA's defaults, but for the digits that it prints and for bounds on the objective that our SDPs could pass.
# It needs words after each value.
_SDPA_PARAMETERS = """100 maxIteration
1.0E-7 epsilonStar
1.0E2 lambdaStar
2.0 omegaStar
-1.0E15 lowerBound
1.0E15 upperBound
0.1 betaStar
0.2 betaBar
0.9 gammaStar
1.0E-7 epsilonDash
%+.16e xPrint
%+.16e XPrint
%+.16e YPrint
%+.16e infPrint
"""


class Attempt(NamedTuple):
    """The iterate is None if the solver was cut off before it gave one."""

    iterate: Iterate | None
    iterations: int | None
    seconds: float


def obstacle(peer: str, sdp: SDP) -> str | None:
    """Why this peer cannot be run on this SDP."""
    if not (shutil.which(peer) if peer in ("sdpa", "csdp") else importlib.util.find_spec(peer)):
        return "not installed"
    return "too large" if peer == "csdp" and len(sdp.b) > _CSDP_MOMENTS else None


def attempt(peer: str, sdp: SDP, threads: int, limit: float) -> Attempt:
    """SDPA is charged only for its main loop, CSDP for its whole run, and the others for the call."""
    if peer in ("clarabel", "scs"):
        began = time.perf_counter()
        result = solve_elsewhere(peer, sdp, Settings(threads=threads), limit)
        return Attempt(result.iterate, result.iterations, time.perf_counter() - began)
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_sdpa(sdp, folder / "in.dat-s")
        if peer == "csdp":
            finished, seconds = run(["csdp", "in.dat-s", "out"], folder, threads, limit)
            if finished is None or not (folder / "out").exists():
                return Attempt(None, None, seconds)
            return Attempt(read_solution(sdp, folder / "out"), finished.stdout.count("Iter:"), seconds)
        (folder / "parameters").write_text(_SDPA_PARAMETERS)
        command = ["sdpa", "-ds", "in.dat-s", "-o", "out", "-p", "parameters", "-numThreads", str(threads)]
        finished, seconds = run(command, folder, threads, limit)
        report = (folder / "out").read_text() if finished else ""
        return _read_sdpa_report(sdp, report) if "main loop time" in report else Attempt(None, None, seconds)


def run(
    command: list[str], folder: Path, threads: int, limit: float
) -> tuple[subprocess.CompletedProcess | None, float]:
    """The finished process, or None if it passed the limit, and the seconds that it took."""
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    began = time.perf_counter()
    try:
        finished = subprocess.run(command, cwd=folder, env=environment, timeout=limit, capture_output=True, text=True)
    except subprocess.TimeoutExpired:
        finished = None
    return finished, time.perf_counter() - began


def read_solution(sdp: SDP, path: Path) -> Iterate:
    """An iterate in CSDP's layout, for the file that `write_sdpa` wrote."""
    first, *rest = path.read_text().splitlines()
    entries, (sizes, places) = np.loadtxt(rest, ndmin=2), layout(sdp)
    shape = (len(sizes) + 1, *[max(map(abs, sizes)) + 1] * 2)
    where = np.searchsorted(
        np.ravel_multi_index(places.T, shape), np.ravel_multi_index(entries.T[1:4].astype(int), shape)
    )
    triangles = np.zeros((2, len(places)))
    triangles[entries[:, 0].astype(int) - 1, where] = entries[:, 4]
    ends = np.cumsum([group.count * group.size * (group.size + 1) // 2 for group in sdp.groups])
    (*slack, _), (*dual, split) = (np.split(values, ends) for values in triangles)
    S, X = (tuple(map(symmetric, parts, [group.size for group in sdp.groups])) for parts in (slack, dual))
    return Iterate(np.array(first.split(), float), X, S, split[0::2] - split[1::2])


def _read_sdpa_report(sdp: SDP, report: str) -> Attempt:
    """SDPA prints full blocks in braces. Its xMat is our S, and its yMat our X."""

    def numbers(name: str) -> np.ndarray:
        body = re.search(rf"{name} = \s*(\{{.*?\}})\s*(?:[xy]Mat|main loop)", report, re.DOTALL)[1]
        return np.array(body.translate(str.maketrans("{},", "   ")).split(), float)

    ends = np.cumsum([group.count * group.size**2 for group in sdp.groups])
    (*slack, _), (*dual, split) = (np.split(numbers(name), ends) for name in ("xMat", "yMat"))
    S, X = (
        tuple(part.reshape(-1, group.size, group.size) for part, group in zip(parts, sdp.groups, strict=True))
        for parts in (slack, dual)
    )
    iterations = int(re.search(r"Iteration = *(\d+)", report)[1])
    seconds = float(re.search(r"main loop time = *(\S+)", report)[1])
    return Attempt(Iterate(numbers("xVec"), X, S, split[0::2] - split[1::2]), iterations, seconds)


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_heading(*cells: str) -> None:
    print_row(*cells)
    print_row(*["---"] * len(cells))
