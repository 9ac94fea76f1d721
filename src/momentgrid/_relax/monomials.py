"""Sets of monomials as arrays: rows of exponents, or rows of variables padded with −1."""

from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from momentgrid._arrays import Ints


@lru_cache(maxsize=64)
def up_to_degree(width: int, degree: int) -> Ints:
    """The exponents of all monomials in `width` variables, in graded lexicographic order."""
    factors = np.array(list(combinations_with_replacement(range(width + 1), degree)), dtype=np.int64)
    exponents = np.zeros((len(factors), width + 1), np.int16)
    for column in factors.T:
        exponents[np.arange(len(factors)), column] += 1
    exponents.flags.writeable = False
    return exponents[:, 1:]


def as_factors(exponents: Ints, degree: int | None = None) -> Ints:
    """Rows of exponents as ascending rows of variables, padded at the end with −1: x₀²x₂ is (0, 0, 2)."""
    degrees = exponents.sum(axis=1)
    factors = np.full((len(exponents), degrees.max(initial=0) if degree is None else degree), -1)
    term, variable = np.nonzero(exponents)
    factors[np.arange(factors.shape[1]) < degrees[:, None]] = np.repeat(variable, exponents[term, variable])
    return factors


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Where each distinct row first occurs, in rising order, and for every row which of these it equals."""
    if rows.size == 0:
        return np.zeros(min(len(rows), 1), np.int64), np.zeros(len(rows), np.int64)
    # Along a chain nearly every row equals the one before, so only the changes are sorted.
    changes = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
    changed = np.ascontiguousarray(rows[changes])
    words = changed if rows.shape[1] == 1 else changed.view(f"V{changed[0].nbytes}")
    _, first, kind = np.unique(words.ravel(), return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.flatnonzero(changes)[first[order]], np.argsort(order)[kind][np.cumsum(changes) - 1]


def group_equal_rows(rows: Ints) -> list[Ints]:
    """The indices of the rows, one ascending array for each distinct row."""
    if (rows[1:] == rows[:-1]).all():
        return [np.arange(len(rows))] if len(rows) else []
    kind = distinct_rows(rows)[1]
    return np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])


def fingerprints(exponents: Ints) -> Ints:
    """A 64-bit number for each row of exponents, such that a product's is the sum of its factors'."""
    return exponents.astype(np.int64) @ _random_words(exponents.shape[1])


@lru_cache(maxsize=64)
def _random_words(count: int) -> Ints:
    return np.random.default_rng(0).integers(-(2**63), 2**63, count)


def products(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """The distinct products of two sets of exponents, and which of them each pair (left, right) gives."""
    sums = (fingerprints(left)[:, None] + fingerprints(right)).ravel()
    first, which = distinct_rows(sums[:, None])
    return left[first // len(right)] + right[first % len(right)], which.reshape(len(left), len(right))
