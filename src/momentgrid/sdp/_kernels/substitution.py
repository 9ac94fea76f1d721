"""Solving with the factor: up the tree of fronts, then down it.

Each front has a vector of its own, so threads on separate subtrees never write to the same place.
Tile rows past a front's last pivot are zero.
"""

from momentgrid._kernel import kernel
from momentgrid.sdp._kernels.dense import live_sum, padded
from momentgrid.sdp._kernels.factorisation import tiles_before
from momentgrid.sdp._kernels.records import Array, Factor, Tree
from momentgrid.sdp._kernels.simd import LANES, join, lanes, like, pointer


@kernel
def forward(tree: Tree, factor: Factor, sequence: Array, right_side: Array) -> None:
    """Solve with UᵀD, into the fronts' vectors."""
    tree, factor, given = pointer(tree), pointer(factor), pointer(right_side)
    for index in range(len(sequence)):
        front = tree.fronts[pointer(sequence)[index]]
        vector, nodes, width = factor.vectors + front.start, tree.nodes + front.start, padded(front.width)
        for k in range(front.pivots):
            vector[k] = given[nodes[k]]
        for k in range(front.pivots, width):
            vector[k] = 0.0
        for position in range(front.first_child, front.last_child):
            child = tree.fronts[tree.children[position]]
            for k in range(child.start + child.pivots, child.start + child.width):
                vector[tree.places[k]] += factor.vectors[k]
        u = factor.tiles + front.factor
        for row in range(0, front.pivots, LANES):
            own, tiles = vector + row, lanes(u)
            a = own[0]
            b = own[1] - u[1] * a
            c = own[2] - u[2] * a - u[6] * b
            d = own[3] - u[3] * a - u[7] * b - u[11] * c
            for j in range(1, (width - row) >> 2):
                at = tiles + LANES * j
                lanes(own)[j] = lanes(own)[j] - at[0] * a - at[1] * b - at[2] * c - at[3] * d
            count = front.pivots - row
            lanes(own)[0] = join(a, b, c, d) * join(
                u[0], u[5] if count > 1 else 1.0, u[10] if count > 2 else 1.0, u[15] if count > 3 else 1.0
            )
            u = u + LANES * (width - row)


@kernel
def backward(tree: Tree, factor: Factor, sequence: Array, solution: Array) -> None:
    """Solve with U, out of the fronts' vectors."""
    tree, factor, out = pointer(tree), pointer(factor), pointer(solution)
    for index in range(len(sequence) - 1, -1, -1):
        front = tree.fronts[pointer(sequence)[index]]
        vector, nodes, width = factor.vectors + front.start, tree.nodes + front.start, padded(front.width)
        for k in range(front.pivots, front.width):
            vector[k] = out[nodes[k]]
        for row in range(padded(front.pivots) - LANES, -1, -LANES):
            u = factor.tiles + (front.factor + tiles_before(width, row))
            own, tiles = vector + row, lanes(u)
            s0 = s1 = s2 = s3 = like(tiles, 0.0)
            for j in range(((width - row) >> 2) - 1, 0, -1):
                at, known = tiles + LANES * j, lanes(own)[j]
                s0, s1, s2, s3 = s0 + at[0] * known, s1 + at[1] * known, s2 + at[2] * known, s3 + at[3] * known
            d = own[3] - live_sum(s3, LANES)
            c = own[2] - live_sum(s2, LANES) - u[11] * d
            b = own[1] - live_sum(s1, LANES) - u[7] * d - u[6] * c
            a = own[0] - live_sum(s0, LANES) - u[3] * d - u[2] * c - u[1] * b
            lanes(own)[0] = join(a, b, c, d)
        for k in range(front.pivots):
            out[nodes[k]] = vector[k]
