"""The passes over all blocks that an iteration makes. Each does all it can while a pack is in the cache."""

import math
from typing import Any

from momentgrid._kernel import kernel, subkernel
from momentgrid.sdp._kernels.dense import combine, inner, invert, is_definite, subtract_product, trace, triangle
from momentgrid.sdp._kernels.records import Array, Layout, Matrices, Share
from momentgrid.sdp._kernels.simd import Number, Pointer, join, lane, lanes, like, pointer

SCRATCH_SQUARES = 7

LONGEST_STEP = 1.25
"""Steps are tried on a fixed ladder down from here, so that they do not depend on the number of threads."""

_RUNG_RATIO = 0.993
_RUNGS = 4096


@kernel
def advance(
    layout: Layout, old: Matrices, new: Matrices, share: Share, y: Array, dual_step: float, primal_step: float
) -> tuple[float, float, float, float, float, float]:
    """Step, invert S, pair X, and begin a direction: dX = −X and dS = A(y) + C − S.

    Returns ‖dS‖², ⟨X, S⟩, the traces of X and S, and the numbers of packs where X and where S is not definite.
    """
    layout, old, new = pointer(layout), pointer(old), pointer(new)
    scratch, paired = _begin(share)
    residual = gap = trace_x = trace_s = indefinite_x = indefinite_s = 0.0
    for index in range(share.first, share.last):
        pack = layout.packs[index]
        length = triangle(pack.order)
        old_x, old_s, _, _, _ = _triangles(old, pack)
        X, S, Z, dX, dS = _triangles(new, pack)
        combine(X, old_x, dual_step, dX, length)
        combine(S, old_s, primal_step, dS, length)
        indefinite_x += not is_definite(pack, X, scratch)
        indefinite_s += not invert(pack, Z, S, scratch)
        _evaluate(layout, pack, dS, pointer(y))
        for k in range(length):
            dX[k], dS[k] = -X[k], dS[k] - S[k]
        _pair(layout, pack, X, paired)
        residual += inner(pack, dS, dS)
        gap += inner(pack, X, S)
        trace_x += trace(pack, X)
        trace_s += trace(pack, S)
    return residual, gap, trace_x, trace_s, indefinite_x, indefinite_s


@kernel
def aim(layout: Layout, matrices: Matrices, share: Share, target: float, weight: float, precise: bool) -> None:
    """Set dX = target·Z − X − sym((X + weight·dX) dS Z), and pair it."""
    layout, matrices = pointer(layout), pointer(matrices)
    scratch, paired = _begin(share)
    for index in range(share.first, share.last):
        pack = layout.packs[index]
        X, _, Z, dX, dS = _triangles(matrices, pack)
        for k in range(triangle(pack.order)):
            scratch[k], dX[k] = X[k] + weight * dX[k], target * Z[k] - X[k]
        subtract_product(pack, (dX, scratch, dS, Z), scratch + triangle(pack.order), precise)
        _pair(layout, pack, dX, paired)


@kernel
def correct(
    layout: Layout, matrices: Matrices, share: Share, change: Array, precise: bool
) -> tuple[float, float, float, float, float]:
    """Follow a change of dy: add A(change) to dS, take sym(X A(change) Z) from dX, and pair dX.

    Returns steps along dX and dS that stay just inside the cone, then ⟨dX, S⟩, ⟨X, dS⟩ and ⟨dX, dS⟩.
    """
    layout, matrices = pointer(layout), pointer(matrices)
    scratch, paired = _begin(share)
    dual_rung = primal_rung = 0
    dx_s = x_ds = dx_ds = 0.0
    for index in range(share.first, share.last):
        pack = layout.packs[index]
        X, S, Z, dX, dS = _triangles(matrices, pack)
        _evaluate(layout, pack, scratch, pointer(change))
        combine(dS, dS, 1.0, scratch, triangle(pack.order))
        subtract_product(pack, (dX, X, scratch, Z), scratch + triangle(pack.order), precise)
        _pair(layout, pack, dX, paired)
        dual_rung = _first_rung_inside(pack, X, dX, dual_rung, scratch)
        primal_rung = _first_rung_inside(pack, S, dS, primal_rung, scratch)
        dx_s += inner(pack, dX, S)
        x_ds += inner(pack, X, dS)
        dx_ds += inner(pack, dX, dS)
    return _step(dual_rung), _step(primal_rung), dx_s, x_ds, dx_ds


@subkernel
def _begin(share: Share) -> tuple[Pointer, Pointer]:
    paired = pointer(share.paired)
    for node in range(len(share.paired)):
        paired[node] = 0.0
    return lanes(pointer(share.scratch)), paired


@subkernel
def _triangles(matrices: Matrices, pack: Any) -> tuple[Pointer, Pointer, Pointer, Pointer, Pointer]:
    X, S, Z, dX, dS = matrices
    start = pack.start
    return lanes(X) + start, lanes(S) + start, lanes(Z) + start, lanes(dX) + start, lanes(dS) + start


@subkernel
def _strided(values: Pointer, stride: int) -> Number:
    return join(values[0], values[stride], values[2 * stride], values[3 * stride])


@subkernel
def _evaluate(layout: Layout, pack: Any, out: Pointer, y: Pointer) -> None:
    starts, places = layout.slot_starts + pack.first_slot, layout.places + pack.first_entry
    values, stride, slots = layout.values + pack.first_value, pack.value_stride, pack.slots
    for k in range(triangle(pack.order)):
        out[k] = 0.0
    for slot in range(slots):
        nodes = layout.nodes + (pack.first_node + slot)
        moment = join(y[nodes[0]], y[nodes[slots]], y[nodes[2 * slots]], y[nodes[3 * slots]])
        for entry in range(starts[slot], starts[slot + 1]):
            out[places[entry]] += _strided(values + entry, stride) * moment


@subkernel
def _pair(layout: Layout, pack: Any, matrix: Pointer, out: Pointer) -> None:
    starts, places = layout.slot_starts + pack.first_slot, layout.places + pack.first_entry
    values, weights = layout.values + pack.first_value, layout.weights + pack.first_entry
    nodes, stride, slots, live = layout.nodes + pack.first_node, pack.value_stride, pack.slots, pack.live
    for slot in range(slots):
        total = like(matrix, 0.0)
        for entry in range(starts[slot], starts[slot + 1]):
            total += _strided(values + entry, stride) * weights[entry] * matrix[places[entry]]
        for index in range(4):
            if index < live:
                out[nodes[index * slots + slot]] += lane(total, index)


@subkernel
def _step(rung: int) -> float:
    return LONGEST_STEP * math.exp(rung * math.log(_RUNG_RATIO)) if rung < _RUNGS else 0.0


@subkernel
def _first_rung_inside(pack: Any, matrix: Pointer, direction: Pointer, rung: int, scratch: Pointer) -> int:
    """Search down from a rung in growing strides, then by halves. Most packs pass at the first try."""
    length = triangle(pack.order)
    outside, inside, stride = rung - 1, _RUNGS, 1
    while inside - outside > 1:
        trial = min(outside + stride, (outside + inside) >> 1)
        combine(scratch, matrix, _step(trial), direction, length)
        if is_definite(pack, scratch, scratch + length):
            inside = trial
        else:
            outside, stride = trial, 6 * stride
    return inside
