"""Which blocks of a fine relaxation correspond to which of a coarse one.

A series is the blocks, or runs of equality rows, that stand for one thing at successive places along the chain:
the same factors, the same basis and the same unknowns. The paper's relaxations have a single series. Constraints,
systems and special ends add more, and each is prolonged by itself.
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


def pair_blocks(coarse: Relaxation, fine: Relaxation) -> Pairs:
    return _pair(*(_split(level.origins, level.program, level.program.inequalities) for level in (coarse, fine)))


def pair_rows(coarse: Relaxation, fine: Relaxation) -> Pairs:
    return _pair(*(_split(level.row_origins, level.program, level.program.equalities) for level in (coarse, fine)))


def _pair(coarse: dict[Hashable, Series], fine: dict[Hashable, Series]) -> Pairs:
    return [(coarse[meaning], series) for meaning, series in fine.items() if meaning in coarse]


def _split(origins: Sequence[Origin], program: Program, families: Sequence[Family]) -> dict[Hashable, Series]:
    """The series, by a meaning that does not depend on n. Those with one meaning are told apart by their order."""
    found: dict[Hashable, Series] = {}
    seen: Counter[Hashable] = Counter()
    for group, origin in enumerate(origins):
        traits = np.c_[program.component[origin.variables], _factor_places(origin, families)]
        for members in group_equal_rows(np.c_[origin.family, traits]):
            factors = tuple(families[k].label if k >= 0 else k for k in origin.family[members[0]].tolist())
            meaning = factors, tuple(traits[members[0]].tolist()), origin.basis.astype(np.int16).tobytes()
            ordered = members[np.argsort(origin.positions[members], kind="stable")]
            found[meaning, seen[meaning]] = Series(group, ordered)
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
