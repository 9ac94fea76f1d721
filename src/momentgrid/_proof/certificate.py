"""What a certificate holds, and its file."""

import hashlib
import json
import math
import tomllib
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from momentgrid._arrays import Floats, Ints
from momentgrid._errors import InputError
from momentgrid._files import PathLike, atomic_write
from momentgrid._model import Problem

FORMAT = "momentgrid certificate"
VERSION = 1
MAX_BYTES = 8 << 30
"""The limit on a file's contents once unpacked."""

LOWER = -1
"""As a factor: x_i − lower_i."""
UPPER = -2
"""As a factor: upper_i − x_i."""

_VECTORS = ("center", "radius", "lower", "upper")
_TERM_ARRAYS = ("families", "rows", "variables", "basis", "weights")


class Rejected(Exception):
    """A step of the proof does not hold. The message says which."""


@dataclass(frozen=True, eq=False)
class Term:
    """Polynomials of one shape, none of which is negative at a feasible point.

    Let v be the monomials `basis` in z[variables[l]], and g the product of the factors of l. With a matrix of
    weights X, the polynomial is g·vᵀXv, and each factor is an inequality or a bound. With a vector of weights
    λ, it is g·λᵀv, and the only factor is an equality.
    """

    families: Ints
    """(factors,): places in the program's inequalities or equalities, or LOWER or UPPER."""
    rows: Ints
    """(count, factors): the row of that family, or the variable of that bound."""
    variables: Ints
    """(count, width)"""
    basis: Ints
    """(size, width) exponents."""
    weights: Floats
    """(count, size, size) or (count, size)."""

    @property
    def is_square(self) -> bool:
        return self.weights.ndim == 3

    @property
    def is_plain_square(self) -> bool:
        return self.is_square and not len(self.families)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof that the objective is at least `bound` at every feasible point of a problem on one grid.

    The objective, less the terms, is nearly a constant as a polynomial in z, where x = center + radius·z.
    With an infinite bound the claim is that no point is feasible, and zero takes the objective's place.
    """

    problem: str
    """The problem's `fingerprint`."""
    n: int | None
    bound: float
    """For a problem that maximises, this bounds the negated objective."""
    method: str = "identity"
    """Or "squares", for an objective that is a sum of squares as typed. That needs none of the arrays."""
    center: Floats = field(default_factory=lambda: np.zeros(0))
    radius: Floats = field(default_factory=lambda: np.zeros(0))
    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))
    """The numbers in the factors LOWER and UPPER. The checker widens any that it cannot prove."""
    terms: tuple[Term, ...] = ()
    use_box: bool = False
    """Whether the remainder is bounded over the box wherever it can be, or only where no square can take it up."""
    narrow: bool = False
    """Whether the box is narrowed by what the states can reach, and by the maximum principle."""

    def __repr__(self) -> str:
        claim = "infeasible" if self.bound == math.inf else f"bound={self.bound!r}"
        return f"Certificate({claim}, n={self.n}, polynomials={sum(len(term.weights) for term in self.terms)})"

    def save(self, path: PathLike) -> None:
        """Write a NumPy .npz archive, whatever the name's ending."""
        header = {
            "format": FORMAT,
            "version": VERSION,
            "problem": self.problem,
            "n": self.n,
            "bound": None if self.bound == math.inf else self.bound,
            "method": self.method,
            "use_box": self.use_box,
            "narrow": self.narrow,
            "terms": len(self.terms),
        }
        arrays = {name: getattr(self, name) for name in _VECTORS}
        for number, term in enumerate(self.terms):
            arrays |= {f"{name}_{number}": getattr(term, name) for name in _TERM_ARRAYS}
        with atomic_write(path, binary=True) as file:
            np.savez(file, header=np.array(json.dumps(header)), **arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Certificate":
        """Read a file that `save` wrote, or raise InputError."""
        try:
            with open(path, "rb") as file:
                if file.read(2) != b"PK":
                    raise InputError(f"{path} is not a certificate; make one with solve --certificate")
                if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_BYTES:
                    raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES >> 30} GiB")
                with np.lib.npyio.NpzFile(file) as archive:
                    return _read(archive, path)
        except InputError:
            raise
        except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
            raise InputError(f"cannot read {path}: {str(error.strerror).lower()}") from None
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError):
            raise InputError(f"{path} is truncated or damaged, so it cannot be read as a certificate") from None
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{path} is a damaged certificate: {str(error).strip(chr(39))}") from None


def fingerprint(problem: Problem) -> str:
    """A digest of the problem's statement that ignores its name, its n and its spacing."""
    statement = {key: value for key, value in tomllib.loads(problem.to_toml()).items() if key not in ("name", "n")}
    return hashlib.sha256("".join(json.dumps(statement, sort_keys=True).split()).encode()).hexdigest()


def _read(archive: Mapping[str, Any], path: PathLike) -> Certificate:
    header = json.loads(str(archive["header"])) if "header" in archive else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(f"{path} is not a certificate; make one with solve --certificate")
    if header["version"] != VERSION:
        raise InputError(f"{path} has version {header['version']!r}, and this momentgrid reads version {VERSION}")

    def array(name: str, kind: type) -> Any:
        return archive[name].astype(kind, casting="safe", copy=False)

    terms = tuple(
        Term(*(array(f"{name}_{number}", np.float64 if name == "weights" else np.int64) for name in _TERM_ARRAYS))
        for number in range(header["terms"])
    )
    return Certificate(
        problem=str(header["problem"]),
        n=None if header["n"] is None else int(header["n"]),
        bound=math.inf if header["bound"] is None else float(header["bound"]),
        method=str(header["method"]),
        terms=terms,
        use_box=bool(header["use_box"]),
        narrow=bool(header["narrow"]),
        **{name: array(name, np.float64) for name in _VECTORS},
    )
