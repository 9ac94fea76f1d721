"""Which thread eliminates which fronts, and where everything lies in memory."""

from dataclasses import dataclass

import numpy as np

from momentgrid._arrays import Floats, Ints
from momentgrid.sdp._kernels import symbolic
from momentgrid.sdp._kernels.dense import padded, triangle
from momentgrid.sdp._kernels.factorisation import tiles_before
from momentgrid.sdp._kernels.records import FRONT, Layout, Tree
from momentgrid.sdp._kernels.simd import LANES
from momentgrid.sdp._ordering import Fronts, balanced


@dataclass(frozen=True, eq=False)
class Schedule:
    tree: Tree
    branches: tuple[Ints, ...]
    """Fronts that threads eliminate side by side."""
    trunk: Ints
    """Fronts that are eliminated after them."""
    factor_length: int
    stack_length: int


def block_flops(layout: Layout) -> Floats:
    """For each pack, roughly what one of its blocks costs to add to the Newton matrix."""
    packs = layout.packs
    entries = layout.slot_starts[packs["first_slot"] + packs["free_slots"]].astype(float)
    rows = np.minimum(2 * entries, packs["free_slots"] * packs["order"])
    return 4 * rows * np.minimum(entries, packs["order"] ** 2) + 4 * entries * packs["free_slots"] + 500


def front_costs(layout: Layout, fronts: Fronts) -> Floats:
    """In flops, with an allowance for moving each front in and out."""
    blocks = np.repeat(block_flops(layout), LANES)
    assembly = np.bincount(fronts.owners[: len(blocks)], blocks, len(fronts.widths) + 1)[:-1]
    return fronts.flops + assembly + 20.0 * fronts.widths**2


def schedule(layout: Layout, nodes: int, fronts: Fronts, threads: int) -> Schedule:
    tasks = np.full(len(fronts.widths), threads)
    if threads > 1 and len(tasks) > 1:
        fronts = balanced(layout, nodes, fronts, front_costs(layout, fronts))
        tasks = _assign(fronts, front_costs(layout, fronts), threads)
    sequences = [np.flatnonzero(tasks == task) for task in range(threads + 1)]

    records, widths = np.zeros(len(tasks), FRONT), padded(fronts.widths)
    tiles = tiles_before(fronts.widths, padded(fronts.pivots))
    records["width"], records["pivots"] = fronts.widths, fronts.pivots
    records["start"], records["factor"] = np.cumsum(widths) - widths, np.cumsum(tiles) - tiles
    records["update"], stack_length = _stack_offsets(fronts, tasks, sequences)
    children, records["first_child"], records["last_child"] = _grouped(fronts.parents, len(tasks))
    elements, records["first_element"], records["last_element"] = _grouped(fronts.owners, len(tasks))
    front_nodes = fronts.runs(np.arange(len(tasks)), widths)
    tree = Tree(records, front_nodes, np.zeros_like(front_nodes), children, elements, np.full_like(layout.nodes, -1))
    symbolic.find_places(tree, layout.element_starts, layout.nodes, np.full(nodes + 1, -1, np.int32))
    branches = tuple(sequence for sequence in sequences[:-1] if len(sequence))
    return Schedule(tree, branches, sequences[-1], int(tiles.sum()), stack_length)


def _grouped(owners: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Items sorted by their owner, and where each owner's begin and end."""
    sizes = np.bincount(owners, minlength=count + 1)[:count]
    return np.argsort(owners, kind="stable"), np.cumsum(sizes) - sizes, np.cumsum(sizes)


def _assign(fronts: Fronts, costs: Floats, threads: int) -> Ints:
    """The thread of each front, or ``threads`` for the trunk. Tries ever smaller subtrees, and keeps the quickest."""
    index, total = np.arange(len(costs)), np.concatenate([[0.0], np.cumsum(costs)])
    subtrees = total[index + 1] - total[index + 1 - fronts.sizes]
    best, least = np.full(len(costs), threads), 0.85 * total[-1]  # a smaller gain is better left to BLAS's threads
    for halvings in range(1, threads.bit_length() + 3):
        in_trunk = subtrees > 1.1 * total[-1] / 2**halvings
        roots = np.flatnonzero(~in_trunk & np.append(in_trunk, True)[fronts.parents])
        loads, tasks = subtrees[roots], np.full(len(costs), threads)
        thread = (threads * (np.cumsum(loads) - loads / 2) / max(loads.sum(), 1.0)).astype(int)
        tasks[~in_trunk] = np.repeat(thread, fronts.sizes[roots])
        spent = np.bincount(tasks, costs, threads + 1)
        if spent[-1] + spent[:-1].max() < least:
            best, least = tasks, spent[-1] + spent[:-1].max()
    return best


def _stack_offsets(fronts: Fronts, tasks: Ints, sequences: list[Ints]) -> tuple[Ints, int]:
    """Each thread has a stack of its own, on which a front's update takes the place of its children's."""
    lengths = triangle(fronts.widths - fronts.pivots)
    popped = np.where(np.append(tasks, -1)[fronts.parents] == tasks, lengths, 0)
    growth = lengths - np.bincount(fronts.parents, popped, len(tasks) + 1)[:-1].astype(np.int64)
    offsets, base = np.zeros(len(tasks), np.int64), 0
    for sequence in sequences:
        tops = base + np.cumsum(growth[sequence])
        offsets[sequence] = tops - lengths[sequence]
        base = int(tops.max(initial=base)) + 8  # never two threads in one cache line
    return offsets, base
