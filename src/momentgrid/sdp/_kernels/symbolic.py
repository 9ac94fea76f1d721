"""The loops of the symbolic analysis. Nodes are known here by their rank in the order of elimination.

Kernels take their memory from the caller, which keeps them quick to compile.
"""

from typing import NamedTuple

from momentgrid._kernel import kernel, subkernel
from momentgrid.sdp._kernels.records import Array, Tree
from momentgrid.sdp._kernels.simd import Pointer, pointer


class Items(NamedTuple):
    """The elements, then the fronts as they are found. Each is a sorted run of nodes in the pool."""

    pool: Array
    starts: Array
    widths: Array
    pivots: Array
    owners: Array
    """The front that takes the item in, or -1."""
    links: Array
    """The next item that waits for the same node."""
    heads: Array
    """For each node, the first item that waits for it; -1 at the start."""


@kernel
def find_fronts(items: Items, elements: int, used: int, union: Array, spare: Array) -> int:
    """Eliminate the nodes in turn, and return the number of items, or -1 if the pool is too small."""
    nodes, capacity, count = len(items.heads), len(items.pool), elements
    items, merged, other = pointer(items), pointer(union), pointer(spare)
    for element in range(elements):
        _queue(items, element)
    for node in range(nodes):
        front = _widest_front(items, node, elements)
        if front < 0 or items.links[items.heads[node]] >= 0:
            merged[0], length, item = node, 1, items.heads[node]
            while item >= 0:
                length = _merge(other, merged, length, _waiting_nodes(items, item), _waiting(items, item))
                merged, other, item = other, merged, items.links[item]
            if front < 0 or not _is_worth_widening(items.pivots[front], _waiting(items, front), length):
                front, count = count, count + 1
                items.starts[front], items.widths[front], items.pivots[front], items.owners[front] = used, 0, 0, -1
            if length > _waiting(items, front):
                if used + items.pivots[front] + length > capacity:
                    return -1
                used = _widen(items, front, merged, length, used)
            item = items.heads[node]
            while item >= 0:
                items.owners[item] = -1 if item == front else front
                item = items.links[item]
        items.pivots[front] += 1
        _queue(items, front)
    return count


@subkernel
def _waiting(items: Items, item: int) -> int:
    return items.widths[item] - items.pivots[item]


@subkernel
def _waiting_nodes(items: Items, item: int) -> Pointer:
    return items.pool + (items.starts[item] + items.pivots[item])


@subkernel
def _queue(items: Items, item: int) -> None:
    if _waiting(items, item):
        node = _waiting_nodes(items, item)[0]
        items.links[item], items.heads[node] = items.heads[node], item


@subkernel
def _widest_front(items: Items, node: int, elements: int) -> int:
    widest, item = -1, items.heads[node]
    while item >= 0:
        if item >= elements and (widest < 0 or _waiting(items, item) > _waiting(items, widest)):
            widest = item
        item = items.links[item]
    return widest


@subkernel
def _is_worth_widening(pivots: int, waiting: int, length: int) -> bool:
    """Whether arithmetic on zeros costs less than handing the update on to a new front."""
    return pivots * (length - waiting) * (pivots + length + waiting) <= 12 * waiting * waiting + 1000


@subkernel
def _widen(items: Items, front: int, nodes: Pointer, length: int, used: int) -> int:
    old, pivots = items.starts[front], items.pivots[front]
    start = old if old + items.widths[front] == used else used
    for k in range(pivots + length):
        items.pool[start + k] = items.pool[old + k] if k < pivots else nodes[k - pivots]
    items.starts[front], items.widths[front] = start, pivots + length
    return start + pivots + length


@subkernel
def _merge(out: Pointer, a: Pointer, a_length: int, b: Pointer, b_length: int) -> int:
    i = j = length = 0
    while i < a_length or j < b_length:
        least = a[i] if j == b_length or (i < a_length and a[i] < b[j]) else b[j]
        out[length] = least
        length += 1
        i += i < a_length and a[i] == least
        j += j < b_length and b[j] == least
    return length


@kernel
def postorder(parents: Array, sizes: Array, ranks: Array) -> None:
    """Count each subtree and give it consecutive ranks, its root last.

    Children must come before their parents, under one root at the end; sizes must start at 1.
    """
    count = len(parents)
    parents, sizes, ranks = pointer(parents), pointer(sizes), pointer(ranks)
    for front in range(count - 1):
        ranks[front] = sizes[parents[front]] - 1  # for now, where it begins within its parent's subtree
        sizes[parents[front]] += sizes[front]
    ranks[count - 1] = count - 1
    for front in range(count - 2, -1, -1):
        ranks[front] += ranks[parents[front]] - sizes[parents[front]] + sizes[front]


@kernel
def find_places(tree: Tree, element_starts: Array, element_nodes: Array, where: Array) -> None:
    """Fill in the tree's places. ``where`` has an entry for each node, and -1 for the constant."""
    tree, starts, nodes, where = pointer(tree), pointer(element_starts), pointer(element_nodes), pointer(where)
    for index in range(len(tree.fronts)):
        front = tree.fronts[index]
        for k in range(front.width):
            where[tree.nodes[front.start + k]] = k
        for position in range(front.first_child, front.last_child):
            child = tree.fronts[tree.children[position]]
            for k in range(child.start + child.pivots, child.start + child.width):
                tree.places[k] = where[tree.nodes[k]]
        for position in range(front.first_element, front.last_element):
            element = tree.elements[position]
            for k in range(starts[element], starts[element + 1]):
                tree.element_places[k] = where[nodes[k]]
