"""The prolongation operators, each for one part of an iterate. Indices count from 1, as in the paper."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from momentgrid._arrays import Floats
from momentgrid._errors import InputError
from momentgrid._relax import Relaxation
from momentgrid.multigrid._blend import insertion
from momentgrid.multigrid._series import Pairs, pair_blocks
from momentgrid.sdp import BlockGroup


def insert_blocks(blocks: ArrayLike, steps: int = 1, *, index: int | None = None) -> Floats:
    """Operator (29) on a stack of matrices; for one step it is (14) and (18).

    ``steps`` equal blocks go between blocks ``index − 1`` and ``index``, by default in the middle. Each is their
    mean, with the weight 2^−steps on the second.
    """
    stack = np.asarray(blocks, float)
    if stack.ndim == 0 or len(stack) == 0 or steps < 0:
        raise InputError("blocks must be a stack of at least one matrix, and steps must not be negative")
    check_index("index", index, len(stack))
    return insertion(len(stack), len(stack) + steps, index).apply(stack)


def insert_moments(coarse: Relaxation, y: Floats, fine: Relaxation, *, i0: int | None = None) -> Floats:
    """The linear operator (30) on the moments; for one step it is (13).

    The moments whose first variable is one of the inserted ones, from ``i0`` on, are means as in `insert_blocks`.
    """
    check_levels(coarse, y, fine)
    check_index("i0", i0, coarse.cliques.count)
    return blend_moments(coarse, y, fine, pair_blocks(coarse, fine), i0)


def interpolate_moments(coarse: Relaxation, y: Floats, fine: Relaxation) -> Floats:
    """The nonlinear operator (31): the moments of the point that interpolates the coarse first moments."""
    check_levels(coarse, y, fine)
    return fine.moments_of(coarse.program.transfer(coarse.first_moments(y), fine.program))


def blend_stacks(stacks: Sequence[Floats], counts: Sequence[int], pairs: Pairs, index: int | None) -> dict[int, Floats]:
    """The fine groups that have any coarse counterpart, by number. Members without one are zero."""
    blended: dict[int, Floats] = {}
    for old, new in pairs:
        members = insertion(len(old), len(new), index).among(old.members).apply(stacks[old.group])
        if len(new) == counts[new.group] and (np.diff(new.members) > 0).all():
            blended[new.group] = members
            continue
        if new.group not in blended:
            blended[new.group] = np.zeros((counts[new.group], *members.shape[1:]))
        blended[new.group][new.members] = members
    return blended


def blend_moments(coarse: Relaxation, y: Floats, fine: Relaxation, pairs: Pairs, index: int | None) -> Floats:
    """Each moment from the last block that holds it, which on a chain is the block of its first variable."""
    padded, blended = np.append(y, 1.0), np.full(len(fine.sdp.b) + 1, np.nan)
    # Moment matrices come last and the longest of them last of all, so that they have the final word.
    for old, new in sorted(pairs, key=lambda pair: (fine.origins[pair[1].group].is_moment_matrix, len(pair[1]))):
        source, target = coarse.sdp.groups[old.group], fine.sdp.groups[new.group]
        if _same_slots(source, target):
            blend = insertion(len(old), len(new), index).among(old.members)
            blended[target.moments[new.members]] = blend.apply(padded[source.moments])
    moments = blended[:-1]
    if np.isnan(moments).any():
        return np.where(np.isnan(moments), interpolate_moments(coarse, y, fine), moments)
    return moments


def check_levels(coarse: Relaxation, y: Floats, fine: Relaxation) -> None:
    sizes = coarse.program.n, fine.program.n
    if sizes[0] is None or sizes[1] is None or sizes[0] > sizes[1]:
        raise InputError(f"prolongation goes from one n to a larger one, not from {sizes[0]} to {sizes[1]}")
    if coarse.order != fine.order:
        raise InputError(f"both relaxations must have one order, not {coarse.order} and {fine.order}")
    if np.shape(y) != coarse.sdp.b.shape:
        raise InputError(f"y must hold the {len(coarse.sdp.b)} coarse moments, but its shape is {np.shape(y)}")


def check_index(name: str, index: int | None, count: int) -> None:
    if index is not None and not 2 <= index <= count:
        raise InputError(f"{name} must lie between 2 and the number of coarse blocks, {count}, not {index}")


def _same_slots(one: BlockGroup, other: BlockGroup) -> bool:
    alike = all(np.array_equal(getattr(one, name), getattr(other, name)) for name in ("rows", "columns", "slots"))
    return alike and one.moments.shape[1] == other.moments.shape[1]
