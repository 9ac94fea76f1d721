"""A block semidefinite program and its iterates, as arrays."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from momentgrid._arrays import Floats, Ints

Blocks = tuple[Floats, ...]
"""One array of shape (count, size, size) for each group."""

_LARGEST_DENSE = 40_000


@dataclass(frozen=True, eq=False)
class BlockGroup:
    """Symmetric blocks of one size that share a pattern.

    Entry e adds ``values[l, e] * y[moments[l, slots[e]]]`` at ``(rows[e], columns[e])`` of block l, and at
    the mirrored place. The moment -1 stands for the constant 1, so its entries make up C.
    """

    size: int
    rows: Ints
    """(entries,), with rows <= columns. Repeated places add up."""
    columns: Ints
    slots: Ints
    values: Floats
    """(count, entries), or (1, entries) if all blocks have the same."""
    moments: Ints
    """(count, slots). Apart from -1, a block names a moment at most once."""

    @property
    def count(self) -> int:
        return len(self.moments)

    def evaluate(self, y: Floats, constant: float = 1.0) -> Floats:
        """The blocks Σ A_α y_α + constant·C, of shape (count, size, size)."""
        local = np.append(y, constant)[self.moments]
        shared = len(self.values) == 1
        flat = local @ self._matrices if shared else (local[:, self.slots] * self.values) @ self._places
        return np.ascontiguousarray(flat).reshape(self.count, self.size, self.size)

    def pair(self, blocks: Floats) -> Floats:
        """The inner product of each block with the matrix of each of its slots, of shape (count, slots)."""
        flat = blocks.reshape(self.count, self.size**2)
        if len(self.values) == 1:
            return flat @ self._matrices.T
        return ((flat @ self._places.T) * self.values) @ self._slots

    @cached_property
    def _matrices(self) -> Any:
        """Each slot's matrix as a row, for blocks that share their values."""
        return self._unfolded(self.slots, self.values[0], self.moments.shape[1])

    @cached_property
    def _places(self) -> Any:
        entries = len(self.slots)
        return self._unfolded(np.arange(entries), np.ones(entries), entries)

    @cached_property
    def _slots(self) -> Any:
        entries = len(self.slots)
        return _operator(np.ones(entries), np.arange(entries), self.slots, (entries, self.moments.shape[1]))

    def _unfolded(self, owners: Ints, values: Floats, count: int) -> Any:
        """``count`` flat blocks, with each entry in that of its owner, on both sides of the diagonal."""
        off = self.rows != self.columns
        where = np.concatenate([self.rows * self.size + self.columns, (self.columns * self.size + self.rows)[off]])
        values, owners = np.concatenate([values, values[off]]), np.concatenate([owners, owners[off]])
        return _operator(values, owners, where, (count, self.size**2))


def _operator(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
    """Dense if it is small: a product with a sparse matrix transposes the whole stack of blocks, which costs more."""
    if shape[0] * shape[1] > _LARGEST_DENSE:
        return sparse.csr_array((values, (rows, columns)), shape)
    return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)


@dataclass(frozen=True, eq=False)
class SDP:
    """Minimise bᵀy subject to S = Σ A_α y_α + C ⪰ 0 and Ey = e.

    The dual is to maximise eᵀλ − ⟨C, X⟩ subject to A(X) + Eᵀλ = b and X ⪰ 0.
    The solver is fastest if the numbering of y is a good order of elimination.
    """

    b: Floats
    groups: tuple[BlockGroup, ...]
    E: sparse.csr_array = None
    """(equalities, len(b)); rows may be redundant. By default there are none."""
    e: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if self.E is None:
            object.__setattr__(self, "E", sparse.csr_array((0, len(self.b))))

    def evaluate(self, y: Floats, constant: float = 1.0) -> Blocks:
        """The blocks Σ A_α y_α + constant·C."""
        return tuple(group.evaluate(y, constant) for group in self.groups)

    def pair(self, blocks: Blocks) -> tuple[Floats, float]:
        """A(X) and ⟨C, X⟩."""
        total = np.zeros(len(self.b) + 1)
        for group, stack in zip(self.groups, blocks, strict=True):
            total += np.bincount(group.moments.ravel() + 1, group.pair(stack).ravel(), len(total))
        return total[1:], float(total[0])


@dataclass(frozen=True, eq=False)
class Iterate:
    """The moments y, the blocks X and S, and the multipliers λ of the equalities."""

    y: Floats
    X: Blocks
    S: Blocks
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))
