"""Read SDPA's sparse format."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from momentgrid._arrays import Flags, Floats, Ints
from momentgrid._errors import InputError
from momentgrid._files import PathLike, read_text
from momentgrid.sdp._problem import SDP
from momentgrid.sdp._sdpa.grouping import Entries, assemble

MAX_BYTES = 1 << 28
MAX_BLOCK_SIZE = 20_000
MAX_DIAGONAL_SIZE = 10**8
MAX_NUMBER = 1e100

_SPELLING = str.maketrans({**dict.fromkeys("{}(),\xa0\u2009\u202f", " "), "−": "-", "–": "-"})
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])[dD](?=[-+]?[0-9])")
_COMMENT = re.compile(r'[*"“”#%].*')
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_EXTENSION = re.compile(r"^[ \t]*\*(INTEGER|RANK1)[ \t]*$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class NamedSDP(SDP):
    """An SDP that remembers the name of its file."""

    name: str = "sdp"


def read_sdpa(path: PathLike) -> SDP:
    """Read min cᵀx subject to Σ F_i x_i − F_0 ⪰ 0. Two opposite diagonal entries come back as one equality."""
    reader = _Reader(path, read_text(path, MAX_BYTES))
    count = reader.count("the number of variables")
    sizes = reader.sizes(reader.count("the number of blocks"))
    costs = reader.numbers(count, "costs")
    sdp = assemble(costs, sizes, reader.entries(count, sizes))
    return NamedSDP(sdp.b, sdp.groups, sdp.E, sdp.e, Path(path).stem)


class _Reader:
    """The lines that hold data, taken in order. Errors quote the line as it stands in the file."""

    def __init__(self, path: PathLike, text: str) -> None:
        self._path, self._text = path, text
        self._next = 0
        if extension := _EXTENSION.search(text):
            self._next = text.count("\n", 0, extension.start()) + 1
            raise self._error("integer and rank constraints are not supported; delete the section to drop them")
        self._lines = _FORTRAN_EXPONENT.sub("e", _COMMENT.sub("", text).translate(_SPELLING)).split("\n")

    def count(self, what: str) -> int:
        (value,) = self.numbers(1, what)
        if value < 1 or not value.is_integer():
            raise self._error(f"{what} must be a whole number of at least 1")
        return int(value)

    def sizes(self, count: int) -> Ints:
        sizes = self.numbers(count, "block sizes")
        if (sizes != sizes.round()).any() or not sizes.all():
            raise self._error("a block size must be a whole number other than 0")
        if sizes.max() > MAX_BLOCK_SIZE or -sizes[sizes < 0].sum() > MAX_DIAGONAL_SIZE:
            raise self._error(
                f"the limits are {MAX_BLOCK_SIZE} rows in a block and {MAX_DIAGONAL_SIZE} in all diagonal blocks; "
                "split the blocks, or give a diagonal block a negative size"
            )
        return sizes.astype(np.int64)

    def numbers(self, count: int, what: str) -> Floats:
        """They may run over several lines, and words such as "= mDIM" may follow the last."""
        wanted = what if count == 1 and what.startswith("the ") else f"{count} {what}"
        found: list[str] = []
        for line in self._remaining():
            words = line.partition("=")[0].split()
            numeric = next((place for place, word in enumerate(words) if not _NUMBER.fullmatch(word)), len(words))
            found += words[:numeric]
            if len(found) > count or (len(found) < count and (numeric < len(words) or "=" in line)):
                raise self._error(f"expected {wanted}, and found {len(found)} numbers{self._comma_hint()}")
            if len(found) == count:
                values = np.array(found, float)
                if np.abs(values).max() > MAX_NUMBER:
                    raise self._error(f"a number is past the limit of {MAX_NUMBER:g}; rescale the problem")
                return values
        raise InputError(f"{self._path} ends before {wanted}; it is cut short, or not in SDPA's sparse format")

    def entries(self, count: int, sizes: Ints) -> Entries:
        first = self._next
        table = self._table()

        def refuse(faulty: Flags, reason: str) -> None:
            if faulty.any():
                self._next = first
                next(islice(self._remaining(), int(faulty.argmax()), None))
                raise self._error(reason)

        refuse(~(np.abs(table).max(1) <= MAX_NUMBER), f"numbers must be finite, and within the limit of {MAX_NUMBER:g}")
        refuse((table[:, :4] != table[:, :4].round()).any(1), "the first four numbers must be whole")
        matrix, block, row, column = table[:, :4].clip(-1, 2.0**60).astype(np.int64).T
        refuse((matrix < 0) | (matrix > count), f"the matrix number must be from 0 to {count}")
        refuse((block < 1) | (block > len(sizes)), f"the block number must be from 1 to {len(sizes)}")
        low, high, size = np.minimum(row, column), np.maximum(row, column), sizes[block - 1]
        refuse((low < 1) | (high > np.abs(size)), "the row and column must be from 1 to the size of the block")
        refuse((size < 0) & (low != high), "this block is diagonal, so the row must equal the column")

        values, below = table[:, 4], row > column
        order = np.lexsort((below, matrix, high, low, block))
        earlier, later = order[:-1], order[1:]
        repeated, mirrored = np.zeros((2, len(table)), bool)
        repeated[later] = np.logical_and.reduce([key[earlier] == key[later] for key in (matrix, block, low, high)])
        mirrored[later] = (below[earlier] != below[later]) & (values[earlier] == values[later])
        refuse(repeated & ~mirrored, "this entry was given before; give each entry of the upper triangle once")
        kept = order[~repeated[order] & (values[order] != 0)]
        values = np.where(matrix == 0, -values, values)
        return Entries(block[kept] - 1, low[kept] - 1, high[kept] - 1, matrix[kept] - 1, values[kept])

    def _table(self) -> Floats:
        first = self._next
        if next(self._remaining(), None) is None:
            raise InputError(f"{self._path} has no matrix entries; it may be cut short")
        with suppress(ValueError):
            table = np.loadtxt(self._lines[first:], ndmin=2, comments=None)
            if table.shape[1] == 5:
                return table
        self._next = first
        for line in self._remaining():
            if len(words := line.split()) != 5 or not all(map(_NUMBER.fullmatch, words)):
                break
        raise self._error(f"expected five numbers: matrix, block, row, column and value{self._comma_hint()}")

    def _remaining(self) -> Iterator[str]:
        while self._next < len(self._lines):
            self._next += 1
            if line := self._lines[self._next - 1].strip():
                yield line

    def _as_typed(self) -> str:
        return self._text.split("\n", self._next)[self._next - 1].strip()

    def _comma_hint(self) -> str:
        return "; if a comma is a decimal mark, write a point" if re.search(r"\d,\d", self._as_typed()) else ""

    def _error(self, reason: str) -> InputError:
        line = self._as_typed()
        return InputError(f"{self._path}, line {self._next}: {line[:60] + '...' * (len(line) > 60)!r}: {reason}")
