"""A whole iterate, carried from a coarse relaxation to a fine one."""

from collections.abc import Sequence

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._errors import InputError
from momentgrid._relax import Relaxation
from momentgrid.multigrid._operators import blend_moments, blend_stacks, check_index, check_levels, interpolate_moments
from momentgrid.multigrid._series import Pairs, pair_blocks, pair_rows
from momentgrid.sdp import SDP, Iterate, Measures, measure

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
    return measured_start(coarse, iterate, fine, operator, i0=i0, j0=j0)[0]


@np.errstate(all="ignore")
def measured_start(
    coarse: Relaxation, iterate: Iterate, fine: Relaxation, operator: str, i0: int | None = None, j0: int | None = None
) -> tuple[Iterate, Measures]:
    """What `prolongate` returns, with its measures."""
    sdp, pairs = fine.sdp, pair_blocks(coarse, fine)
    X = _blocks(iterate.X, fine, pairs, j0)
    multipliers = _multipliers(coarse, iterate.multipliers, fine, j0)
    starts = []
    if operator != "nonlinear":
        y = blend_moments(coarse, iterate.y, fine, pairs, i0)
        linear = Iterate(y, X, _blocks(iterate.S, fine, pairs, i0), multipliers)
        starts.append((linear, measure(sdp, linear)))
    if operator != "linear":
        y = interpolate_moments(coarse, iterate.y, fine)
        if not (starts and _gap_exceeds(sdp, y, X, starts[0][1])):
            nonlinear = Iterate(y, X, sdp.evaluate(y), multipliers)
            starts.append((nonlinear, measure(sdp, nonlinear)))
    # The starts share dfeas, so when that is the largest measure the others decide.
    return min(starts, key=lambda start: (start[1].largest, max(start[1].pfeas, start[1].gap)))


def _gap_exceeds(sdp: SDP, y: Floats, X: tuple[Floats, ...], rival: Measures) -> bool:
    """Whether the gap at y alone is larger than all of the rival's measures. This spares forming y's blocks."""
    paired, constant = sdp.pair(X)
    return bool(abs(paired @ y + constant) > rival.largest * (1 + abs(sdp.b @ y) + abs(rival.dual_objective)))


def _blocks(stacks: Sequence[Floats], fine: Relaxation, pairs: Pairs, index: int | None) -> tuple[Floats, ...]:
    groups = fine.sdp.groups
    blended = blend_stacks(stacks, [group.count for group in groups], pairs, index)
    return tuple(
        blended[k] if k in blended else np.zeros((group.count, group.size, group.size))
        for k, group in enumerate(groups)
    )


def _multipliers(coarse: Relaxation, multipliers: Floats, fine: Relaxation, index: int | None) -> Floats:
    if not len(multipliers):
        return np.zeros(len(fine.sdp.e))
    ends = np.cumsum([origin.count * len(origin.basis) for origin in coarse.row_origins])
    parts = zip(np.split(multipliers, ends[:-1]), coarse.row_origins, strict=True)
    runs = [part.reshape(origin.count, len(origin.basis)) for part, origin in parts]
    blended = blend_stacks(runs, [origin.count for origin in fine.row_origins], pair_rows(coarse, fine), index)
    return np.concatenate(
        [
            blended[k].ravel() if k in blended else np.zeros(origin.count * len(origin.basis))
            for k, origin in enumerate(fine.row_origins)
        ]
    )
