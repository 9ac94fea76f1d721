"""Which sizes Algorithm 1 solves, and how accurately."""

from typing import NamedTuple

import numpy as np

from momentgrid._errors import InputError

_PAPER_SIZES = (100, 200, 500)
"""Multi_L has two levels, and one more for each of these that n exceeds."""
_PAPER_TOLERANCES = (1e-4, 1e-5, 1e-6, 5e-7)


class Stage(NamedTuple):
    """One level of a schedule."""

    n: int
    tolerance: float


def paper_schedule(n: int, *, levels: int | None = None, tolerance: float = 1e-7, minimum_n: int = 1) -> list[Stage]:
    """The paper's Multi_L, or with ``levels=2`` its Multi_2: each level has half the size of the next.

    Levels below ``minimum_n`` are left out, and none is solved more accurately than the finest.

    >>> paper_schedule(300)
    [Stage(n=37, tolerance=0.0001), Stage(n=75, tolerance=1e-05), Stage(n=150, tolerance=1e-06), Stage(n=300, tolerance=1e-07)]
    """  # noqa: E501
    if n < 1 or (levels is not None and levels < 1):
        raise InputError(f"n and levels must be at least 1, not {n} and {levels}")
    wanted = levels or 2 + sum(n > size for size in _PAPER_SIZES)
    sizes = [n >> halvings for halvings in range(wanted - 1, 0, -1) if n >> halvings >= max(minimum_n, 1)]
    tolerances = _PAPER_TOLERANCES
    if len(sizes) > len(tolerances):
        tolerances = tuple(np.geomspace(tolerances[0], tolerances[-1], len(sizes)).tolist())
    coarse = [Stage(size, max(loose, tolerance)) for size, loose in zip(sizes, tolerances, strict=False)]
    return [*coarse, Stage(n, tolerance)]
