"""Which sizes Algorithm 1 solves, and how accurately."""

from typing import NamedTuple

import numpy as np

from momentgrid._errors import InputError

_PAPER_SIZES = (100, 200, 500)
"""Multi_L has two levels, and one more for each of these that n exceeds."""
_PAPER_TOLERANCES = (1e-4, 1e-5, 1e-6, 5e-7)

_CHAIN_RATIO = 6
_SHORTEST_CHAIN = 40
"""Long enough that the effects of the two ends have died out in the middle."""
_SURPLUS = 0.3
"""The share of the tolerance that a chain's coarse levels aim at, to leave room for the error of prolongation."""
_ROUGH_N = 63


class Stage(NamedTuple):
    """One level of a schedule."""

    n: int
    tolerance: float


def paper_schedule(n: int, *, levels: int | None = None, tolerance: float = 1e-7, minimum_n: int = 1) -> list[Stage]:
    """The paper's Multi_L, or with ``levels=2`` its Multi_2: each level has half the size of the next.

    Levels below ``minimum_n`` are left out, and none is solved more accurately than the finest.

    >>> [tuple(stage) for stage in paper_schedule(300)]
    [(37, 0.0001), (75, 1e-05), (150, 1e-06), (300, 1e-07)]
    """
    _check(n, tolerance)
    if levels is not None and levels < 1:
        raise InputError(f"levels must be at least 1, not {levels}")
    wanted = levels or 2 + sum(n > size for size in _PAPER_SIZES)
    sizes = [n >> halvings for halvings in range(wanted - 1, 0, -1) if n >> halvings >= max(minimum_n, 1)]
    tolerances = _PAPER_TOLERANCES
    if len(sizes) > len(tolerances):
        tolerances = tuple(np.geomspace(tolerances[0], tolerances[-1], len(sizes)).tolist())
    coarse = [Stage(size, max(loose, tolerance)) for size, loose in zip(sizes, tolerances, strict=False)]
    return [*coarse, Stage(n, tolerance)]


def fast_schedule(n: int, *, grid: bool = False, tolerance: float = 1e-7, minimum_n: int = 1) -> list[Stage]:
    """The levels that we found fastest, for a chain or, with ``grid=True``, for functions on a grid.

    The middle of a chain's solution hardly depends on n. So its levels lie far apart, and are solved beyond the
    tolerance: then the finest often needs no iteration at all. On a grid every coefficient changes with n, and a
    warm start saves only the first iterations, which one rough level does as well as many.

    >>> [stage.n for stage in fast_schedule(10_000)], [stage.n for stage in fast_schedule(10_000, grid=True)]
    ([46, 277, 1666, 10000], [63, 10000])
    """
    _check(n, tolerance)
    sizes = [n]
    while not grid and sizes[0] // _CHAIN_RATIO >= max(_SHORTEST_CHAIN, minimum_n):
        sizes.insert(0, sizes[0] // _CHAIN_RATIO)
    if len(sizes) == 1:
        coarse = min(n // 2, max(_ROUGH_N, minimum_n))
        first = [Stage(coarse, max(_PAPER_TOLERANCES[0], tolerance))] if coarse >= max(minimum_n, 1) else []
        return [*first, Stage(n, tolerance)]
    stages = [*(Stage(size, _SURPLUS * tolerance) for size in sizes[:-1]), Stage(n, tolerance)]
    if len(stages) > 2:
        stages[0] = Stage(sizes[0], max(_PAPER_TOLERANCES[1], tolerance))
    return stages


def _check(n: int, tolerance: float) -> None:
    if n < 1 or not 0 < tolerance < 1:
        raise InputError(f"n must be at least 1 and the tolerance between 0 and 1, not {n} and {tolerance}")
