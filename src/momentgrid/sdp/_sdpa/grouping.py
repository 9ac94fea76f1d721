"""Turn a list of matrix entries into an SDP, with blocks that share a pattern in one group."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from momentgrid._arrays import Flags, Floats, Ints
from momentgrid.sdp._problem import SDP, BlockGroup


class Entries(NamedTuple):
    """Nonzero entries of C (moment -1) and the A_α, sorted by the first four fields and counted from 0."""

    block: Ints
    row: Ints
    column: Ints
    moment: Ints
    value: Floats


def assemble(b: Floats, sizes: Ints, entries: Entries) -> SDP:
    """A negative size means a diagonal block, each row of which becomes a block of its own. Empty blocks go."""
    scalar = sizes[entries.block] <= 1
    matrices, scalars = (Entries._make(field[kept] for field in entries) for kept in (~scalar, scalar))
    new_row = (np.diff(scalars.block, prepend=-1) != 0) | (np.diff(scalars.row, prepend=-1) != 0)
    rows = sparse.csr_array((scalars.value, (np.cumsum(new_row) - 1, scalars.moment + 1)), (new_row.sum(), len(b) + 1))
    inequalities, equalities = _pair_opposites(rows)

    left = rows[inequalities].tocoo()
    origin = np.zeros(left.nnz, np.int64)
    singles = Entries(left.row.astype(np.int64), origin, origin, left.col.astype(np.int64) - 1, left.data)
    groups = (*_groups(matrices, sizes), *_groups(singles, np.ones(len(inequalities), np.int64)))
    return SDP(b, groups, rows[equalities][:, 1:], -rows[equalities][:, [0]].toarray().ravel())


def _pair_opposites(rows: sparse.csr_array) -> tuple[Ints, Ints]:
    """The rows that have no opposite, and the first of each pair of opposite rows."""
    waiting: dict[tuple[bytes, bytes], list[int]] = defaultdict(list)
    equalities = []
    for row, span in enumerate(map(slice, rows.indptr[:-1], rows.indptr[1:])):
        moments, values = rows.indices[span].tobytes(), rows.data[span]
        if opposites := waiting.get((moments, (-values).tobytes())):
            equalities.append(opposites.pop())
        else:
            waiting[moments, values.tobytes()].append(row)
    unpaired = [row for alike in waiting.values() for row in alike]
    return np.sort(np.array(unpaired, np.int64)), np.sort(np.array(equalities, np.int64))


def _groups(entries: Entries, sizes: Ints) -> Iterator[BlockGroup]:
    blocks, starts, lengths = np.unique(entries.block, return_index=True, return_counts=True)
    slots, introduces = _slots(entries, starts, lengths)
    pattern = np.column_stack([entries.row, entries.column, slots]).astype(np.int32)
    alike: dict[tuple[int, bytes], list[int]] = defaultdict(list)
    for number, (size, start, length) in enumerate(zip(sizes[blocks].tolist(), starts, lengths, strict=True)):
        alike[size, pattern[start : start + length].tobytes()].append(number)
    for (size, _), members in alike.items():
        index = starts[members][:, None] + np.arange(lengths[members[0]])
        rows, columns, group_slots = np.ascontiguousarray(pattern[index[0]].T)
        values = entries.value[index]
        moments = entries.moment[index[:, introduces[index[0]]]].astype(np.int32, order="C")
        yield BlockGroup(
            size, rows, columns, group_slots, values[:1] if (values == values[0]).all() else values, moments
        )


def _slots(entries: Entries, starts: Ints, lengths: Ints) -> tuple[Ints, Flags]:
    """Number each block's moments as they first appear. Also flags the entries where they do."""
    keys = entries.block * (entries.moment.max(initial=0) + 2) + entries.moment + 1
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    introduces = np.zeros(len(keys), bool)
    introduces[first] = True
    seen = np.cumsum(introduces)
    return seen[first[same]] - np.repeat(seen[starts], lengths), introduces
