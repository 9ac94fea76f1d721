"""A whole iterate, carried from a coarse relaxation to a fine one."""

from collections.abc import Sequence

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._errors import InputError
from momentgrid._relax import Relaxation
from momentgrid.multigrid._operators import (
    Rule,
    blend_moments,
    blend_stacks,
    check_index,
    check_levels,
    inserting,
    interpolate_moments,
)
from momentgrid.multigrid._series import Pairs, pair_blocks, pair_rows
from momentgrid.sdp import Iterate, measure

_OPERATORS = ("auto", "linear", "nonlinear")


def prolongate(
    coarse: Relaxation,
    iterate: Iterate,
    fine: Relaxation,
    operator: str = "auto",
    *,
    i0: int | None = None,
    j0: int | None = None,
) -> Iterate:
    """A start for ``fine``, from an iterate of ``coarse``, the same problem's relaxation at a smaller n.

    X and the multipliers are prolonged by (29), which inserts blocks at ``j0``. For y and S, "linear" is (30), which
    inserts at ``i0``; "nonlinear" is (31); and "auto" takes the one whose largest measure is less. Both indices
    count from 1 and default to the middle. The result is not shifted into the cone: the solver does that.
    """
    if operator not in _OPERATORS:
        raise InputError(f"operator must be one of {', '.join(_OPERATORS)}, not {operator!r}")
    check_levels(coarse, iterate.y, fine)
    check_index("i0", i0, coarse.cliques.count)
    check_index("j0", j0, coarse.cliques.count)
    shapes = [(group.count, group.size, group.size) for group in coarse.sdp.groups]
    if any([np.shape(stack) for stack in stacks] != shapes for stacks in (iterate.X, iterate.S)):
        raise InputError("the iterate's blocks X and S do not have the shapes of the coarse relaxation's")
    pairs = pair_blocks(coarse, fine)
    X = _blocks(iterate.X, fine, pairs, inserting(j0))
    multipliers = _multipliers(coarse, iterate.multipliers, fine, inserting(j0))
    starts = []
    with np.errstate(all="ignore"):
        if operator != "linear":
            y = interpolate_moments(coarse, iterate.y, fine)
            starts.append(Iterate(y, X, fine.sdp.evaluate(y), multipliers))
        if operator != "nonlinear":
            y = blend_moments(coarse, iterate.y, fine, pairs, inserting(i0))
            starts.append(Iterate(y, X, _blocks(iterate.S, fine, pairs, inserting(i0)), multipliers))
        return starts[0] if len(starts) == 1 else min(starts, key=lambda start: _errors(fine, start))


def _errors(fine: Relaxation, start: Iterate) -> list[float]:
    """The measures, largest first. The starts share dfeas, so when that is the largest the next one decides."""
    found = measure(fine.sdp, start)
    return sorted(np.nan_to_num([found.pfeas, found.dfeas, found.gap], nan=np.inf).tolist(), reverse=True)


def _blocks(stacks: Sequence[Floats], fine: Relaxation, pairs: Pairs, rule: Rule) -> tuple[Floats, ...]:
    groups = fine.sdp.groups
    blended = blend_stacks(stacks, [group.count for group in groups], pairs, rule)
    return tuple(
        blended[k] if k in blended else np.zeros((group.count, group.size, group.size))
        for k, group in enumerate(groups)
    )


def _multipliers(coarse: Relaxation, multipliers: Floats, fine: Relaxation, rule: Rule) -> Floats:
    if not len(multipliers):
        return np.zeros(len(fine.sdp.e))
    ends = np.cumsum([origin.count * len(origin.basis) for origin in coarse.row_origins])
    parts = zip(np.split(multipliers, ends[:-1]), coarse.row_origins, strict=True)
    runs = [part.reshape(origin.count, len(origin.basis)) for part, origin in parts]
    blended = blend_stacks(runs, [origin.count for origin in fine.row_origins], pair_rows(coarse, fine), rule)
    return np.concatenate(
        [
            blended[k].ravel() if k in blended else np.zeros(origin.count * len(origin.basis))
            for k, origin in enumerate(fine.row_origins)
        ]
    )
