"""An SDP as the flat arrays that kernels read, and blocks on their way into packs and out again."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from momentgrid._arrays import Floats, Ints
from momentgrid.sdp._kernels.dense import padded, triangle
from momentgrid.sdp._kernels.records import PACK, TERM, Layout
from momentgrid.sdp._kernels.simd import LANES
from momentgrid.sdp._problem import SDP, BlockGroup, Blocks


class _Pattern(NamedTuple):
    """One group's part of each array of a Layout."""

    slot_starts: Ints
    rows: Ints
    columns: Ints
    values: Floats
    bundle_starts: Ints
    terms: Ints
    nodes: Ints
    free_slots: int


def lay_out(sdp: SDP) -> Layout:
    moments, equalities = len(sdp.b), len(sdp.e)
    groups = [group for group in sdp.groups if group.count]
    patterns = [_pattern(group, moments + equalities) for group in groups]
    rows, columns = _joined([p.rows for p in patterns]), _joined([p.columns for p in patterns])
    first_terms = np.cumsum([0] + [len(p.terms) for p in patterns])
    with_multipliers = sparse.hstack([sdp.E, sparse.eye_array(equalities)], format="csr") if equalities else sdp.E
    with_multipliers.sum_duplicates()
    widths = [np.full(len(p.nodes), p.nodes.shape[1]) for p in patterns] + [np.diff(with_multipliers.indptr)]
    return Layout(
        packs=_packs(groups, patterns),
        slot_starts=_joined([p.slot_starts for p in patterns]),
        rows=rows,
        columns=columns,
        places=(triangle(columns.astype(np.int64)) + rows).astype(np.int32),
        weights=np.where(rows == columns, 1.0, 2.0),
        values=_joined([p.values for p in patterns], np.float64),
        bundle_starts=_joined([p.bundle_starts + first for p, first in zip(patterns, first_terms, strict=False)]),
        terms=_joined([p.terms for p in patterns]),
        element_starts=np.cumsum(np.concatenate([[0], *widths]), dtype=np.int64),
        nodes=_joined([p.nodes for p in patterns] + [with_multipliers.indices]),
        coefficients=with_multipliers.data.astype(np.float64),
        moments=moments,
    )


def _joined(arrays: list, dtype: type = np.int32) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *map(np.ravel, arrays)], dtype=dtype, casting="unsafe")


def _packs(groups: list[BlockGroup], patterns: list[_Pattern]) -> np.ndarray:
    packs = np.zeros(sum(len(p.nodes) for p in patterns) // LANES, PACK)
    first = start = slot = entry = bundle = node = value = 0
    for group, pattern in zip(groups, patterns, strict=True):
        (count, slots), length = pattern.nodes.shape, triangle(group.size)
        blocks, own = np.arange(0, count, LANES), packs[first : first + count // LANES]
        stride = pattern.values.shape[1] if len(pattern.values) > 1 else 0
        own["order"], own["live"] = group.size, np.minimum(group.count - blocks, LANES)
        own["slots"], own["free_slots"], own["value_stride"] = slots, pattern.free_slots, stride
        own["first_slot"], own["first_entry"], own["first_bundle"] = slot, entry, bundle
        own["start"] = start + blocks // LANES * length
        own["first_node"], own["first_value"] = node + blocks * slots, value + blocks * stride
        first, start = first + len(own), start + len(own) * length
        slot, entry, bundle = slot + slots + 1, entry + len(pattern.rows), bundle + len(pattern.bundle_starts)
        node, value = node + pattern.nodes.size, value + pattern.values.size
    return packs


def _pattern(group: BlockGroup, constant: int) -> _Pattern:
    """Slots with the most entries go first: a slot is paired only with those after it, and bundles stay even."""
    counts = np.bincount(group.slots, minlength=group.moments.shape[1])
    free = (group.moments.max(axis=0) >= 0) & (counts > 0)
    order = np.lexsort((-counts, ~free))[: np.count_nonzero(free)]
    order = np.concatenate([order, np.flatnonzero(~free & (counts > 0))])
    rank = np.zeros(len(counts), np.int64)
    rank[order] = np.arange(len(order))
    entries = np.argsort(rank[group.slots], kind="stable")
    slot_starts, free_slots = np.cumsum([0, *counts[order].tolist()]), int(np.count_nonzero(free))
    rows, columns, slots = group.rows[entries], group.columns[entries], rank[group.slots[entries]]

    nodes = np.full((padded(group.count), len(order)), constant, np.int32)
    nodes[: group.count] = group.moments[:, order]
    nodes[nodes < 0] = constant
    # One more entry, always zero, fills the idle lanes of a term.
    values = np.zeros((1 if len(group.values) == 1 else len(nodes), len(entries) + 1))
    values[: len(group.values), :-1] = group.values[:, entries]
    used = slot_starts[free_slots]
    bundle_starts, terms = _terms(rows[:used], columns[:used], slots[:used], group.size, len(entries))
    return _Pattern(slot_starts, rows, columns, values, bundle_starts, terms, nodes, free_slots)


def _terms(rows: Ints, columns: Ints, slots: Ints, size: int, zero_entry: int) -> tuple[Ints, Ints]:
    """The terms of `schur`: the k-th entry in the d-th nonzero row of each slot of a bundle share one."""
    entries = np.concatenate([np.arange(len(rows)), np.flatnonzero(rows != columns)])
    mirrored = entries[len(rows) :]
    rows, columns = np.concatenate([rows, columns[mirrored]]), np.concatenate([columns, rows[mirrored]])
    order = np.argsort(slots[entries] * size + rows, kind="stable")
    entries, rows, columns = entries[order], rows[order], columns[order]
    slots = slots[entries]
    keys = slots * size + rows
    row_starts = np.searchsorted(keys, keys)
    within_row = np.arange(len(keys)) - row_starts
    row_numbers = np.cumsum(within_row == 0)
    depths = row_numbers - row_numbers[np.searchsorted(slots, slots)]
    longest = int(within_row.max(initial=0)) + 1
    distinct, term = np.unique((slots // LANES * size + depths) * longest + within_row, return_inverse=True)

    terms, lane = np.zeros((len(distinct), TERM), np.int32), slots % LANES
    terms[:, 1 + 2 * LANES :] = zero_entry
    terms[term, 0] = depths
    terms[term, 1 + lane], terms[term, 1 + LANES + lane], terms[term, 1 + 2 * LANES + lane] = rows, columns, entries
    bundles = padded(int(slots.max(initial=-1)) + 1) // LANES
    return np.searchsorted(distinct, np.arange(bundles + 1) * size * longest), terms


def packed_length(sdp: SDP) -> int:
    return sum(padded(group.count) * triangle(group.size) for group in sdp.groups)


def _views(sdp: SDP, packed: Floats) -> Iterator[tuple[BlockGroup, Floats]]:
    """Each group's part of packed memory, with shape (packs, triangle, lanes)."""
    start = 0
    for group in sdp.groups:
        length = padded(group.count) * triangle(group.size)
        yield group, packed[start : start + length].reshape(-1, triangle(group.size), LANES)
        start += length


def fill_with_identity(sdp: SDP, packed: Floats, scale: float) -> None:
    for group, view in _views(sdp, packed):
        view[:] = 0.0
        view[:, triangle(np.arange(1, group.size + 1)) - 1] = scale


def pack(sdp: SDP, blocks: Blocks, packed: Floats) -> None:
    for (group, view), stack in zip(_views(sdp, packed), blocks, strict=True):
        lower = np.flatnonzero(np.tri(group.size))
        for lane in range(LANES):
            own = stack[lane::LANES]
            view[: len(own), :, lane] = own.reshape(len(own), group.size**2)[:, lower]


def unpack(sdp: SDP, packed: Floats) -> Blocks:
    blocks = []
    for group, view in _views(sdp, packed):
        index = np.arange(group.size)
        places = triangle(np.maximum.outer(index, index)) + np.minimum.outer(index, index)
        sources = (places * LANES + np.arange(LANES)[:, None, None]).ravel()
        stack = np.take(view.reshape(len(view), triangle(group.size) * LANES), sources, axis=1)
        blocks.append(stack.reshape(-1, group.size, group.size)[: group.count])
    return tuple(blocks)
