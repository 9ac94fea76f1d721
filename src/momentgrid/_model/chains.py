"""Problems in plain unknowns and chains: sums and families of relations become rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from momentgrid._arrays import Ints
from momentgrid._errors import InputError
from momentgrid._model.algebra import group_terms, solve_linear, split_product, terms
from momentgrid._model.assembly import EQUALITY, INEQUALITY, OBJECTIVE, Assembly, merge_alike, number_leaves
from momentgrid._model.data import Datum, select
from momentgrid._model.family import Family
from momentgrid._model.layout import MISSING, Component, Layout
from momentgrid._model.limits import MAX_N, MAX_ROWS, MAX_WRITTEN_OUT
from momentgrid._model.nodes import (
    MINUS_ONE,
    ZERO,
    Node,
    add,
    datum,
    find,
    multiply,
    number,
    substitute,
    subtract,
    walk,
)
from momentgrid._model.problem import Problem, statement_of
from momentgrid._model.program import Program
from momentgrid._model.resolve import N, Range, Relation
from momentgrid._model.tape import evaluate

SHORT_SUM = 24
"""In a relation, a longer sum becomes a running sum, so that no clique holds all its terms."""


@dataclass(frozen=True)
class _Rows:
    """The values that the indices in scope take."""

    data: dict[str, Datum]
    count: int = 1

    def whole(self, node: Node, label: str) -> Ints:
        """(count,) the values of an index."""
        values = evaluate(node, self.data)
        nearest = np.rint(values)
        with np.errstate(invalid="ignore"):
            wrong = ~((np.abs(values - nearest) < 1e-6) & (np.abs(nearest) < 1e15))
        if wrong.any():
            value = np.ravel(values)[np.argmax(wrong)]
            raise InputError(f"{label}: an index is {value:g}{self.size_note}, but must be a whole number under 1e15")
        return nearest.astype(int) if np.ndim(nearest) else np.full(self.count, int(nearest))

    def over(self, bounds: Range, label: str) -> "_Rows":
        """Each row repeated for every value of one more index."""
        index, first, last = bounds
        starts = self.whole(first, label)
        lengths = np.maximum(self.whole(last, label) - starts + 1, 0)
        if lengths.sum(dtype=float) > MAX_ROWS:
            raise InputError(f"{label}: a range has more than the limit of {MAX_ROWS} members; choose a smaller n")
        source = np.repeat(np.arange(self.count), lengths)
        values = np.arange(len(source)) + (starts - (lengths.cumsum() - lengths))[source]
        return _Rows({**select(self.data, source), index: values}, len(source))

    def take(self, rows: Ints) -> "_Rows":
        return _Rows(select(self.data, rows), len(rows))

    @property
    def size_note(self) -> str:
        return f" at n = {self.data['n']}" if "n" in self.data else ""


@dataclass(frozen=True)
class _Piece:
    role: str
    label: str
    expression: Node
    rows: _Rows


class ChainScheme:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.statement = problem, statement_of(problem)
        objective = self.statement.objective
        self.parts = [] if objective is None else list(_objective_parts(objective, ())) or [((), ZERO)]

    def program(self, n: int | None) -> Program:
        return _Builder(self, n).program()

    def minimum_n(self, program: Program) -> int:
        if program.n is None:
            return 1
        wanted = _structure(program)
        if wanted not in self._least:
            self._least[wanted] = self._search(wanted, program.n)
        return min(self._least[wanted], program.n)

    @cached_property
    def _least(self) -> dict[object, int]:
        return {}

    def _search(self, wanted: object, largest: int) -> int:
        n = 1
        while n < largest:
            try:
                if _structure(self.program(n)) == wanted:
                    return n
            except InputError:
                pass
            n += 1 + n // 32
        return largest


def _structure(program: Program) -> object:
    """The components, and the widest stencil of each relation and term."""
    widths: dict[str, int] = {}
    for family in (*program.objective, *program.equalities, *program.inequalities):
        widths[family.label] = max(widths.get(family.label, 0), family.width)
    return tuple(component.name for component in program.components), frozenset(widths.items())


def _objective_parts(expression: Node, ranges: tuple[Range, ...]) -> Iterator[tuple[tuple[Range, ...], Node]]:
    """The objective as stencils, each summed over some ranges."""
    plain = []
    for term in terms(expression):
        known, unknown = split_product(term)
        sums = [factor for factor in known + unknown if factor.op == "sum"]
        others = [factor for factor in known + unknown if factor.op != "sum"]
        if len(sums) == 1 and not any(find(factor, "sum") for factor in others):
            body, first, last = sums[0].args
            yield from _objective_parts(multiply(*others, body), (*ranges, (sums[0].value, first, last)))
        else:
            plain.append(term)
    for group in group_terms(plain, lambda term: find(term, "entry", "scalar")):
        yield ranges, group


class _Builder:
    """One discretisation: first the pieces and the components that they need, then the layout and the families."""

    def __init__(self, scheme: ChainScheme, n: int | None) -> None:
        self.scheme, self.statement, self.n = scheme, scheme.statement, n
        self.top = _Rows({} if n is None else {"n": Fraction(n)})
        self.pieces: list[_Piece] = []
        self.defined: dict[str, tuple[str, range]] = {}
        self.totals: dict[Node, Node] = {}
        self.written_out = 0
        unknowns = self.statement.unknowns
        growing = {unknown.name for unknown in unknowns if N in walk(unknown.ends)}
        self.given: dict[str, dict[int, Node | int | None]] = {}
        self.components: dict[str, Component] = {}
        for unknown in unknowns:
            if unknown.kind == "scalar":
                self.components[unknown.name] = Component(unknown.name, "scalar")
                continue
            first, last = (int(self.top.whole(end, unknown.name)[0]) for end in unknown.ends)
            if not 0 <= last - first <= 2 * MAX_N:
                advice = "is empty" if last < first else f"has more than the limit of {2 * MAX_N} entries"
                raise InputError(f"the chain {unknown.name}[{first}..{last}] {advice}{self.top.size_note}")
            placed, self.given[unknown.name] = unknown.name in growing or not growing, {}
            entries = range(first, last + 1)
            self.components[unknown.name] = Component(unknown.name, "chain", entries, placed, self.given[unknown.name])

    def program(self) -> Program:
        placed = [component.entries for component in self.components.values() if component.placed]
        ends = min((one.start for one in placed), default=1) - 1, max((one.stop for one in placed), default=1)
        for relation in self.statement.relations:
            self._add_relation(relation)
        for place, (ranges, expression) in enumerate(self.scheme.parts, 1):
            label = "the objective" if len(self.scheme.parts) == 1 else f"part {place} of the objective"
            self._add(OBJECTIVE, label, expression, self._rows(ranges, label))
        layout = Layout(list(self.components.values()), ends, self.top.data)
        assembly = Assembly(layout)
        for piece in self.pieces:
            assembly.add(piece.role, self._stencil(piece, layout))
        if self.n is None:
            for families in assembly.families.values():
                kept = [family for family in families if family.label in self.defined]
                families[:] = (
                    merge_alike([one for one in families if one.label not in self.defined], self.top.data) + kept
                )
        defined = {label: (layout.numbers[name], entries) for label, (name, entries) in self.defined.items()}
        ordered = dict(sorted(defined.items(), key=lambda item: layout.components[item[1][0]].is_auxiliary))
        return Program.assembled(self.scheme.problem, self.n, assembly, self.scheme, ordered)

    def _rows(self, ranges: tuple[Range, ...], label: str) -> _Rows:
        rows = self.top
        for index, first, last in ranges:
            if find(first, "sum") or find(last, "sum"):
                raise InputError(f"{label}: the end of a range cannot hold a sum")
            rows = rows.over((index, first, last), label)
        return rows

    def _add_relation(self, relation: Relation) -> None:
        rows = self._rows(relation.ranges, relation.label)
        if relation.is_equality and self.given:
            rows = self._give_outside_entries(relation, rows)
        self._add(EQUALITY if relation.is_equality else INEQUALITY, relation.label, relation.expression, rows)

    def _give_outside_entries(self, relation: Relation, rows: _Rows) -> _Rows:
        """Read x[0] = ... as the value of an entry outside its chain, and return the rows that are true relations."""
        leaves = find(relation.expression, "entry", "sum")
        if not rows.count or any(leaf.op == "sum" or find(leaf.args[0], "sum") for leaf in leaves):
            return rows
        # In a family with several entries, such as a recurrence, an outside entry is used and not given.
        if relation.ranges and len(leaves) > 1:
            return rows
        indices = [rows.whole(leaf.args[0], relation.label) for leaf in leaves]
        kept = np.ones(rows.count, bool)
        for leaf, index in zip(leaves, indices, strict=True):
            entries = self.components[leaf.value].entries
            outside = np.flatnonzero(kept & ((index < entries.start) | (index >= entries.stop)))
            solved = solve_linear(relation.expression, leaf) if len(outside) else None
            for row in outside.tolist() if solved else ():
                entry = int(index[row])
                if solved and entry not in self.given[leaf.value]:
                    self._count(1 + max(entries.start - entry, entry - entries.stop) // 100, relation.label)
                    here = {
                        datum(name): number(int(value[row]))
                        for name, value in rows.data.items()
                        if isinstance(value, np.ndarray)
                    }
                    self._give(leaf.value, entry, substitute(solved[1], here), relation.label)
                    kept[row] = False
        return rows if kept.all() else rows.take(np.flatnonzero(kept))

    def _give(self, name: str, entry: int, value: Node, label: str) -> None:
        given = self.given[name]
        if not value.has_unknown:
            given[entry] = value
        elif (
            value.op == "entry"
            and value.value == name
            and (same := int(self.top.whole(value.args[0], label)[0])) in self.components[name].entries
        ):
            given[entry] = same
        else:
            given[entry], self.defined[label] = None, (name, range(entry, entry + 1))
            self._add(EQUALITY, label, subtract(Node("entry", (number(entry),), name), value), self.top)

    def _add(self, role: str, label: str, expression: Node, rows: _Rows) -> None:
        """Add a piece once no sum is left in it."""
        while rows.count and (sums := _outer_sums(expression)):
            replacements = {}
            for total in sums:
                first, last = (rows.whole(end, label) for end in total.args[1:])
                lengths = np.maximum(last - first + 1, 0)
                if (lengths != lengths[0]).any():
                    self._count(int(np.unique(lengths).sum()) // 2, label)
                    for length in np.unique(lengths):
                        self._add(role, label, expression, rows.take(np.flatnonzero(lengths == length)))
                    return
                is_shared = not any(
                    datum(name) in walk([total])
                    for name in rows.data
                    if name not in self.top.data and name != total.value
                )
                if lengths[0] > SHORT_SUM and total.has_unknown and is_shared:
                    replacements[total] = self._running_sum(total, range(int(first[0]), int(last[0]) + 1))
                else:
                    replacements[total] = self._write_out(total, int(lengths[0]), label)
            expression = substitute(expression, replacements)
        if rows.count:
            self.pieces.append(_Piece(role, label, expression, rows))

    def _write_out(self, total: Node, length: int, label: str) -> Node:
        body, first, _ = total.args
        self._count(length * (1 + body.size // 30), label)
        return add(*(substitute(body, {datum(total.value): add(first, number(step))}) for step in range(length)))

    def _count(self, terms: int, label: str) -> None:
        self.written_out += terms
        if self.written_out > MAX_WRITTEN_OUT:
            raise InputError(
                f"{label}: more than the limit of {MAX_WRITTEN_OUT} terms or outside entries would have to be written"
                " out; choose a smaller n, or give a long inner sum a chain of its own, as in s[k] = s[k-1] + x[k]"
            )

    def _running_sum(self, total: Node, entries: range) -> Node:
        """The last entry of a new chain s, with s[k] = s[k − 1] + the term at k."""
        if total not in self.totals:
            name, index = f"running sum {len(self.totals) + 1}", datum(total.value)
            self.totals[total] = Node("entry", (total.args[2],), name)
            self.components[name] = Component(name, "total", entries, True, {entries.start - 1: ZERO})
            step = subtract(Node("entry", (index,), name), Node("entry", (add(index, MINUS_ONE),), name))
            self._add(
                EQUALITY, name, subtract(step, total.args[0]), self.top.over((total.value, *total.args[1:]), name)
            )  # type: ignore[arg-type]
            self.defined[name] = name, entries
        return self.totals[total]

    def _stencil(self, piece: _Piece, layout: Layout) -> Family:
        expression, leaves = _numbered(piece.expression)
        rows = piece.rows
        slots = np.empty((len(leaves), rows.count), int)
        along = []
        for slot, leaf in zip(slots, leaves, strict=True):
            component = layout.numbers[leaf.value]
            if leaf.op == "scalar":
                slot[:] = layout.indices[component][0]
                continue
            entries, extent = rows.whole(leaf.args[0], piece.label), layout.extents[component]
            inside = (entries >= extent.start) & (entries < extent.stop)
            slot[:] = np.where(inside, layout.indices[component].take(entries - extent.start, mode="clip"), MISSING)
            if (missing := slot == MISSING).any():
                raise self._missing(piece.label, leaf.value, int(entries[missing.argmax()]))
            if layout.components[component].placed:
                along.append(entries)
        moving = [entries for entries in along if entries[0] != entries[-1]] or along
        if piece.label in self.defined and self.components[self.defined[piece.label][0]].is_auxiliary:
            moving = along[:1]
        positions = layout.place(sum(moving) / len(moving)) if moving else np.full(rows.count, np.nan)
        return Family(expression, slots.T, positions, piece.label, rows.data)

    def _missing(self, label: str, name: str, entry: int) -> InputError:
        entries = self.components[name].entries
        beyond = entry - self.n if self.n is not None and entry >= entries.stop else None
        written = entry if beyond is None or abs(beyond) > 9 else f"n{beyond:+}" if beyond else "n"
        return InputError(
            f"{label} uses {name}[{entry}], outside {name}[{entries.start}..{entries.stop - 1}]{self.top.size_note};"
            f' give it a value, as in "{name}[{written}] = 0", or change the range or n'
        )


@lru_cache(4096)
def _numbered(expression: Node) -> tuple[Node, list[Node]]:
    return number_leaves(expression, "entry", "scalar")


@lru_cache(4096)
def _outer_sums(expression: Node) -> list[Node]:
    return find(expression, "sum")
