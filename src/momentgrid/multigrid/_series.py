"""Which blocks of a fine relaxation correspond to which of a coarse one.

A series is the blocks, or runs of equality rows, that stand for one thing at successive places along the chain:
the same factors, the same basis and the same unknowns in one order. The paper's relaxations have a single series.
Constraints, systems and special ends add more, and each is prolonged by itself.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from momentgrid._arrays import Ints
from momentgrid._model import Family, Program
from momentgrid._relax import Relaxation
from momentgrid._relax.monomials import group_equal_rows
from momentgrid._relax.origins import Origin


@dataclass(frozen=True, eq=False)
class Series:
    """Some members of one group, in order along the chain."""

    group: int
    members: Ints

    def __len__(self) -> int:
        return len(self.members)


Pairs = list[tuple[Series, Series]]
"""Each coarse series with its fine one."""

Meaning = tuple[Hashable, Hashable, int]
"""The factors and the basis; the unknowns and their order; and a count of earlier series that agree in both."""


def pair_blocks(coarse: Relaxation, fine: Relaxation) -> Pairs:
    return _pair(*(_split(level.origins, level.program, level.program.inequalities) for level in (coarse, fine)))


def pair_rows(coarse: Relaxation, fine: Relaxation) -> Pairs:
    return _pair(*(_split(level.row_origins, level.program, level.program.equalities) for level in (coarse, fine)))


def _pair(coarse: dict[Meaning, Series], fine: dict[Meaning, Series]) -> Pairs:
    """Where the two ends of a ring meet, a block's order may depend on n. It follows the longest of its kind."""
    longest = {meaning[0]: coarse[meaning] for meaning in sorted(coarse, key=lambda meaning: len(coarse[meaning]))}
    return [(coarse.get(key, longest[key[0]]), series) for key, series in fine.items() if key[0] in longest]


def _split(origins: Sequence[Origin], program: Program, families: Sequence[Family]) -> dict[Meaning, Series]:
    """The series, by a meaning that does not depend on n."""
    found: dict[Meaning, Series] = {}
    seen: Counter[Hashable] = Counter()
    for group, origin in enumerate(origins):
        # A chain that is eliminated from both ends has its variables in two orders.
        orders = np.argsort(origin.variables, axis=1)
        traits = np.c_[program.component[origin.variables], orders, _factor_places(origin, families)]
        for members in group_equal_rows(np.c_[origin.family, traits]):
            factors = tuple(families[k].label if k >= 0 else k for k in origin.family[members[0]].tolist())
            kind = factors, origin.basis.shape, origin.basis.astype(np.int16).tobytes()
            meaning = kind, tuple(traits[members[0]].tolist())
            ordered = members[np.argsort(origin.positions[members], kind="stable")]
            found[*meaning, seen[meaning]] = Series(group, ordered)
            seen[meaning] += 1
    return found


def _factor_places(origin: Origin, families: Sequence[Family]) -> Ints:
    """(count, factors): where each factor's first variable stands among its block's variables."""
    first = origin.index.copy()
    for k in np.unique(origin.family[origin.family >= 0]):
        if families[k].variables.size:
            first[origin.family == k] = families[k].variables[origin.index[origin.family == k], 0]
    matches = origin.variables[:, None, :] == first[:, :, None]
    return matches @ np.arange(1, origin.variables.shape[1] + 1)
