"""Blocks as stacked upper triangles, the form in which files and other solvers take them."""

import numpy as np
from scipy import sparse

from momentgrid._arrays import Floats, Ints
from momentgrid.sdp._problem import BlockGroup


def triangle(size: int, by_columns: bool = False) -> tuple[Ints, Ints]:
    """The rows and columns of an upper triangle's places, row by row or column by column."""
    rows, columns = np.tril_indices(size)[::-1] if by_columns else np.triu_indices(size)
    return rows, columns


def coefficients(group: BlockGroup, moments: int, by_columns: bool = False) -> sparse.csr_array:
    """A row for each place of each block's triangle. Column 0 holds C, and column α + 1 holds A_α."""
    rows, columns = triangle(group.size, by_columns)
    place = np.zeros((group.size, group.size), np.int64)
    place[rows, columns] = np.arange(len(rows))
    where = np.arange(group.count)[:, None] * len(rows) + place[group.rows, group.columns]
    values = np.broadcast_to(group.values, where.shape)
    matrix = sparse.csr_array(
        (values.ravel(), (where.ravel(), group.moments[:, group.slots].ravel() + 1)),
        shape=(group.count * len(rows), moments + 1),
    )
    matrix.eliminate_zeros()
    return matrix


def symmetric(triangles: Floats, size: int, by_columns: bool = False) -> Floats:
    """The blocks, of shape (count, size, size), whose triangles follow each other in a vector."""
    rows, columns = triangle(size, by_columns)
    entries = triangles.reshape(-1, len(rows))
    blocks = np.empty((len(entries), size, size))
    blocks[:, rows, columns] = blocks[:, columns, rows] = entries
    return blocks
