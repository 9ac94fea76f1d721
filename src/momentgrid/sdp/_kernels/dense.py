"""Dense algebra on the matrices of one pack: small ones lane by lane, large ones through BLAS.

A *square* holds a full matrix in rows of ``padded(order)`` vectors.
"""

from typing import Any

import numpy as np

from momentgrid._kernel import subkernel
from momentgrid.sdp._kernels.blas import PLAIN, TRANSPOSED, UPPER, dgemm, dpotrf, dpotri
from momentgrid.sdp._kernels.simd import LANES, Number, Pointer, doubled, lane, like, reciprocal, scalars, square_root

_LARGEST_PRECISE = 160
"""Beyond this order, a product without BLAS would take longer than all the rest of an iteration."""


@subkernel
def padded(length: Any) -> Any:
    return (length + LANES - 1) & -LANES


@subkernel
def triangle(order: Any) -> Any:
    """The length of a triangle, which is also where the row of this number begins."""
    return order * (order + 1) >> 1


@subkernel
def _is_large(pack: Any) -> bool:
    return pack.order > 24 + 8 * pack.live


@subkernel
def dot(a: Pointer, b: Pointer, length: int) -> Number:
    total = like(a, 0.0)
    for k in range(length):
        total += a[k] * b[k]
    return total


@subkernel
def live_sum(vector: Number, live: int) -> float:
    total = 0.0
    for index in range(live):
        total += lane(vector, index)
    return total


@subkernel
def inner(pack: Any, a: Pointer, b: Pointer) -> float:
    """The Frobenius product of two triangles, summed over the pack."""
    total = like(a, 0.0)
    for i in range(pack.order):
        row = triangle(i)
        total += 2.0 * dot(a + row, b + row, i) + a[row + i] * b[row + i]
    return live_sum(total, pack.live)


@subkernel
def trace(pack: Any, a: Pointer) -> float:
    total = like(a, 0.0)
    for i in range(pack.order):
        total += a[triangle(i) + i]
    return live_sum(total, pack.live)


@subkernel
def combine(out: Pointer, a: Pointer, factor: float, b: Pointer, length: int) -> None:
    """out = a + factor·b."""
    for k in range(length):
        out[k] = a[k] + factor * b[k]


@subkernel
def unfold(square: Pointer, stride: int, source: Pointer, step: int, order: int) -> None:
    """Write out both halves of a triangle whose entries lie ``step`` apart."""
    for i in range(order):
        row = source + triangle(i) * step
        for j in range(i + 1):
            square[i * stride + j] = square[j * stride + i] = row[j * step]


@subkernel
def tile(
    out: Pointer, stride: int, left: Pointer, left_stride: int, right: Pointer, depth: int, accumulate: bool
) -> None:
    """A 4×2 piece of leftᵀ·right, held in registers. ``out`` and ``right`` have the same stride."""
    out1, out2, out3 = out + stride, out + 2 * stride, out + 3 * stride
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = like(out, 0.0)
    if accumulate:
        a0, b0, a1, b1, a2, b2, a3, b3 = out[0], out[1], out1[0], out1[1], out2[0], out2[1], out3[0], out3[1]
    for k in range(depth):
        row = left + k * left_stride
        a, b = right[k * stride], right[k * stride + 1]
        a0, b0 = a0 + row[0] * a, b0 + row[0] * b
        a1, b1 = a1 + row[1] * a, b1 + row[1] * b
        a2, b2 = a2 + row[2] * a, b2 + row[2] * b
        a3, b3 = a3 + row[3] * a, b3 + row[3] * b
    out[0], out[1], out1[0], out1[1], out2[0], out2[1], out3[0], out3[1] = a0, b0, a1, b1, a2, b2, a3, b3


@subkernel
def multiply(out: Pointer, left: Pointer, right: Pointer, order: int, depth: int) -> None:
    """out = leftᵀ·right, for ``depth`` rows of each."""
    stride = padded(order)
    for i in range(0, order, 4):
        for j in range(0, order, 2):
            tile(out + (i * stride + j), stride, left + i, stride, right + j, depth, False)


@subkernel
def subtract_product(pack: Any, triangles: Any, scratch: Pointer, precise: bool) -> None:
    """For triangles (out, a, b, c), take the symmetric part of a·b·c from out.

    Scratch is three squares, or six if the product is to be formed in double-double precision.
    """
    out, a, b, c = triangles
    if precise and pack.order <= _LARGEST_PRECISE:
        squares = 3 * padded(pack.order) * padded(pack.order)
        _subtract_small_product(pack.order, triangles, doubled(scratch, scratch + squares))
    elif _is_large(pack):
        for index in range(pack.live):
            own = (scalars(out) + index, scalars(a) + index, scalars(b) + index, scalars(c) + index)
            _subtract_large_product(pack.order, own, scalars(scratch))
    else:
        _subtract_small_product(pack.order, triangles, scratch)


@subkernel
def _subtract_small_product(order: int, triangles: Any, scratch: Pointer) -> None:
    out, a, b, c = triangles
    stride = padded(order)
    first, second, third = scratch, scratch + stride * stride, scratch + 2 * stride * stride
    unfold(first, stride, b, 1, order)
    unfold(second, stride, a, 1, order)
    multiply(third, first, second, order, order)
    unfold(first, stride, c, 1, order)
    multiply(second, third, first, order, order)
    _subtract_symmetric_part(out, 1, second, stride, order)


@subkernel
def _subtract_large_product(n: int, triangles: Any, scratch: Pointer) -> None:
    out, a, b, c = triangles
    first, second, third = scratch, scratch + n * n, scratch + 2 * n * n
    unfold(first, n, a, LANES, n)
    unfold(second, n, b, LANES, n)
    dgemm((PLAIN, PLAIN, n, n, n, 1.0, first, n, second, n, 0.0, third, n))
    unfold(first, n, c, LANES, n)
    dgemm((PLAIN, TRANSPOSED, n, n, n, 1.0, third, n, first, n, 0.0, second, n))
    _subtract_symmetric_part(out, LANES, second, n, n)


@subkernel
def _subtract_symmetric_part(out: Pointer, step: int, square: Pointer, stride: int, order: int) -> None:
    for i in range(order):
        row = out + triangle(i) * step
        for j in range(i + 1):
            row[j * step] -= 0.5 * (square[i * stride + j] + square[j * stride + i])


@subkernel
def is_definite(pack: Any, matrix: Pointer, scratch: Pointer) -> bool:
    """Try a Cholesky factorisation of a triangle, in one square of scratch."""
    if not _is_large(pack):
        return _cholesky(pack, matrix, scratch)
    definite = True
    for index in range(pack.live):
        definite = definite and _large_cholesky(pack.order, scalars(matrix) + index, scalars(scratch))
    return definite


@subkernel
def invert(pack: Any, out: Pointer, matrix: Pointer, scratch: Pointer) -> bool:
    """Invert a triangle if it is positive definite, in two squares of scratch."""
    order, stride = pack.order, padded(pack.order)
    if _is_large(pack):
        definite = True
        for index in range(pack.live):
            definite = definite and _invert_large(
                order, scalars(out) + index, scalars(matrix) + index, scalars(scratch)
            )
        return definite
    definite = _cholesky(pack, matrix, scratch)
    inverse = scratch + stride * stride  # row j is column j of the factor's inverse
    for i in range(order):
        row = scratch + triangle(i)
        for j in range(i):
            inverse[j * stride + i] = -dot(row + j, inverse + (j * stride + j), i - j) * row[i]
        inverse[i * stride + i] = row[i]
    for i in range(order):
        for j in range(i + 1):
            out[triangle(i) + j] = dot(inverse + (i * stride + i), inverse + (j * stride + i), order - i)
    return definite


@subkernel
def _cholesky(pack: Any, matrix: Pointer, factor: Pointer) -> bool:
    """The factor as a triangle, with reciprocals on its diagonal."""
    last = like(factor, 1.0)
    for j in range(pack.order):
        pivot = factor + triangle(j)
        pivot[j] = last = reciprocal(square_root(matrix[triangle(j) + j] - dot(pivot, pivot, j)))
        for i in range(j + 1, pack.order):
            row = triangle(i)
            factor[row + j] = (matrix[row + j] - dot(factor + row, pivot, j)) * last
    # A pivot that is not positive makes every later one NaN.
    return live_sum(last, pack.live) < np.inf


@subkernel
def _large_cholesky(n: int, matrix: Pointer, square: Pointer) -> bool:
    for i in range(n):
        for j in range(i + 1):
            square[i * n + j] = matrix[(triangle(i) + j) * LANES]
    return dpotrf((UPPER, n, square, n, 0)) == 0 and square[n * n - 1] < np.inf


@subkernel
def _invert_large(n: int, out: Pointer, matrix: Pointer, square: Pointer) -> bool:
    if not _large_cholesky(n, matrix, square):
        return False
    dpotri((UPPER, n, square, n, 0))
    for i in range(n):
        for j in range(i + 1):
            out[(triangle(i) + j) * LANES] = square[i * n + j]
    return True
