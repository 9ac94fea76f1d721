"""The paper's model problem (1), and its coarse problems (10) to (12)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

from momentgrid._errors import InputError
from momentgrid._model import Problem, discretise
from momentgrid._relax import Relaxation, build_relaxation


@dataclass(frozen=True)
class Chain:
    """Minimise a sum of polynomials, each in the ``width`` variables from x[k] on, for k = 1..n − width + 1.

    The first terms are those of ``head`` and the last those of ``tail``. All between are ``body``, the paper's f₀.
    Each is text in x[k], x[k+1], ..., and its coefficients must not depend on k or n.

    >>> chain = Chain("100*(x[k+1] - x[k]^2)^2 + (1 - x[k+1])^2", n=20, width=2)
    >>> chain.n1, chain.n2, chain.coarsen(5).n
    (1, 19, 15)
    """

    body: str
    _: KW_ONLY
    n: int
    width: int
    head: Sequence[str] = ()
    tail: Sequence[str] = ()
    order: int | None = None
    """The relaxation's order; by default the lowest."""

    def __post_init__(self) -> None:
        for name in ("head", "tail"):
            terms = getattr(self, name)
            object.__setattr__(self, name, (terms,) if isinstance(terms, str) else tuple(terms))
        if self.width < 1 or self.n2 < self.n1:
            raise InputError(f"a chain of width {self.width} with n = {self.n} has no room for its terms")

    @property
    def n1(self) -> int:
        """The first k of the body."""
        return len(self.head) + 1

    @property
    def n2(self) -> int:
        """The last k of the body."""
        return self.n - self.width + 1 - len(self.tail)

    def coarsen(self, steps: int = 1) -> "Chain":
        """Problem (10): the same chain, with ``steps`` fewer variables and copies of the body."""
        most = self.n2 - self.n1 - self.width
        if not 0 <= steps <= most:
            raise InputError(f"steps must lie between 0 and n2 − n1 − width = {most}, not {steps}")
        return replace(self, n=self.n - steps)

    @cached_property
    def problem(self) -> Problem:
        """The chain as an ordinary problem."""
        after = self.n - self.n2
        spans = [(term, f"{k}..{k}") for k, term in enumerate(self.head, 1)]
        spans += [(self.body, f"{self.n1}..n-{after}")]
        spans += [(term, f"n-{after - k}..n-{after - k}") for k, term in enumerate(self.tail, 1)]
        objective = " + ".join(f"sum({term}, k = {span})" for term, span in spans)
        return Problem(unknowns=["x[1..n]"], n=self.n, minimize=objective)

    @cached_property
    def relaxation(self) -> Relaxation:
        """The pair of SDPs (11) and (12), with one block for each k."""
        relaxation = build_relaxation(discretise(self.problem), order=self.order, paper=True)
        if (relaxation.cliques.widths != self.width).any():
            found = relaxation.cliques.widths.max()
            raise InputError(f"width is {self.width}, but the terms couple variables over a width of {found}")
        return relaxation
