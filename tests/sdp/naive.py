"""Random SDPs with a known solution, and the solver's algebra done on dense matrices."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from momentgrid.sdp import SDP, BlockGroup, Iterate

SHAPES = {
    "chain": ("chain", [(23, 4, 7)], 0),
    "chain with equalities": ("chain", [(14, 5, 9)], 6),
    "tree": ("tree", [(31, 3, 4)], 0),
    "mixed sizes": ("random", [(5, 6, 12), (9, 1, 3), (2, 11, 20)], 3),
    "shuffled chain": ("shuffled", [(150, 4, 8)], 0),
    "large block": ("random", [(1, 45, 60)], 2),
    "wide front": ("random", [(1, 30, 330)], 0),
}
"""How blocks share moments; the count, size and slots of each group; and the number of equalities."""


def random_sdp(shape, seed=0):
    """An SDP and its solution. X and S are complementary and the moments are independent, so it has no gap."""
    rng, (sharing, sizes, equalities) = np.random.default_rng(seed), SHAPES[shape]
    tables = [_moments(sharing, count, slots, rng) for count, _, slots in sizes]
    names, numbers = np.unique(np.concatenate([table.ravel() for table in tables]), return_inverse=True)
    numbers = rng.permutation(len(names))[numbers] if sharing == "shuffled" else numbers
    tables = np.split(numbers, np.cumsum([table.size for table in tables])[:-1])
    y, multipliers = rng.normal(size=len(names)), rng.normal(size=equalities)
    parts = [
        _group(table.reshape(count, slots), size, y, rng)
        for table, (count, size, slots) in zip(tables, sizes, strict=True)
    ]
    groups, X, S = zip(*parts, strict=True)
    E = sparse.csr_array(rng.normal(size=(equalities, len(y))) * (rng.random((equalities, len(y))) < 0.3))
    sdp = SDP(np.zeros(len(y)), groups, E, E @ y)
    return replace(sdp, b=pair(sdp, X) + E.T @ multipliers), Iterate(y, X, S, multipliers)


def _moments(sharing, count, slots, rng):
    if sharing == "random":
        return np.array([rng.permutation(slots + count // 2)[:slots] for _ in range(count)])
    if sharing == "tree":
        own = np.arange(count * (slots // 2)).reshape(count, -1)[::-1]
        return np.c_[own, np.r_[own[:1] + own.size, own[(np.arange(1, count) - 1) // 2]]]
    return np.arange(count)[:, None] * (slots // 2) + np.arange(slots)


def _group(moments, size, y, rng):
    (count, slots), (rows, columns) = moments.shape, np.triu_indices(size)
    owner = np.r_[np.arange(slots), rng.integers(slots, size=2 * slots)]
    place = np.r_[np.arange(slots) % len(rows), rng.integers(len(rows), size=2 * slots)]
    free = BlockGroup(size, rows[place], columns[place], owner, rng.normal(size=(count, len(owner))), moments)
    basis = np.linalg.qr(rng.normal(size=(count, size, size)))[0]
    levels, in_x = rng.uniform(0.5, 2, (count, 1, size)), (np.arange(size) + np.arange(count)[:, None, None]) % 2
    X, S = (basis * levels * in_x) @ basis.mT, (basis * levels * (1 - in_x)) @ basis.mT
    C = (S - np.einsum("lsij,ls->lij", slot_matrices(free), y[moments]))[:, rows, columns]
    entries = np.r_[free.rows, rows], np.r_[free.columns, columns], np.r_[owner, np.full(len(rows), slots)]
    return BlockGroup(size, *entries, np.c_[free.values, C], np.c_[moments, np.full(count, -1)]), X, S


def interior_iterate(sdp, seed=0):
    rng = np.random.default_rng(seed)

    def definite(group):
        root = rng.normal(size=(group.count, group.size, group.size))
        return root @ root.mT / group.size + 0.3 * np.eye(group.size)

    X, S = (tuple(map(definite, sdp.groups)) for _ in range(2))
    return Iterate(rng.normal(size=len(sdp.b)), X, S, rng.normal(size=len(sdp.e)))


def slot_matrices(group):
    """(count, slots, size, size)."""
    matrices = np.zeros((group.count, group.moments.shape[1], group.size, group.size))
    for entry, (i, j, slot) in enumerate(zip(group.rows, group.columns, group.slots, strict=True)):
        matrices[:, slot, i, j] += group.values[:, entry]
        matrices[:, slot, j, i] = matrices[:, slot, i, j]
    return matrices


def evaluate(sdp, y, constant=1.0):
    padded = np.append(y, constant)
    return [np.einsum("lsij,ls->lij", slot_matrices(group), padded[group.moments]) for group in sdp.groups]


def pair(sdp, blocks):
    total = np.zeros(len(sdp.b) + 1)
    for group, stack in zip(sdp.groups, blocks, strict=True):
        np.add.at(total, group.moments, np.einsum("lsij,lij->ls", slot_matrices(group), stack))
    return total[:-1]


def schur(sdp, X, S):
    """tr(A_α X A_β S⁻¹)."""
    matrix = np.zeros((len(sdp.b) + 1,) * 2)
    for group, *stacks in zip(sdp.groups, X, S, strict=True):
        for moments, A, x, s in zip(group.moments, slot_matrices(group), *stacks, strict=True):
            flat, products = A.reshape(len(A), -1), (x @ A @ np.linalg.inv(s)).reshape(len(A), -1)
            matrix[np.ix_(moments, moments)] += flat @ products.T
    return matrix[:-1, :-1]


def inner(first, second):
    return sum(np.vdot(a, b) for a, b in zip(first, second, strict=True))


def longest_step(blocks, directions):
    pairs = (pair for stacks in zip(blocks, directions, strict=True) for pair in zip(*stacks, strict=True))
    lowest = min(eigh(direction, block, eigvals_only=True)[0] for block, direction in pairs)
    return -1 / lowest if lowest < 0 else np.inf
