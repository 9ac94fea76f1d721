"""Random chains of the paper's form (1), and iterates of their relaxations that are feasible by construction."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies

from momentgrid._relax.monomials import up_to_degree
from momentgrid.multigrid import Chain
from momentgrid.sdp import Iterate

SHAPES = [(1, 2), (2, 1), (2, 2), (2, 3), (3, 1), (3, 2), (4, 1), (5, 1)]
"""Widths and orders."""


@dataclass(frozen=True)
class Sample:
    """A chain whose terms are v·G·v for the monomials v of a clique, with the matrices G of head, body and tail."""

    chain: Chain
    grams: np.ndarray
    seed: int

    def iterate(self, chain: Chain, noise: float = 0.0) -> Iterate:
        """A strictly feasible iterate for this chain or a coarsening of it, if there is no noise."""
        rng, relaxation = np.random.default_rng(self.seed), chain.relaxation
        (origin,) = relaxation.origins
        points = rng.normal(0, 0.6, (3 * len(origin.basis), chain.n))
        y = np.mean([relaxation.moments_of(point) for point in points], axis=0)
        X = np.repeat(self.grams, [1] * len(chain.head) + [chain.n2 - chain.n1 + 1] + [1] * len(chain.tail), axis=0)
        # A polynomial in the variables that two neighbours share can be moved from one block to the other.
        early, late = np.flatnonzero(origin.basis[:, -1] == 0), np.flatnonzero(origin.basis[:, 0] == 0)
        moved = rng.normal(size=(len(X) - 1, len(early), len(early))) * 10.0 ** rng.uniform(-4, 0, (len(X) - 1, 1, 1))
        moved = (moved + moved.mT) / (30 * len(early))
        X[:-1, late[:, None], late] += moved
        X[1:, early[:, None], early] -= moved
        extra = noise * rng.normal(size=(2, *X.shape))
        (S,) = relaxation.sdp.evaluate(y)
        return Iterate(y, (X + extra[0] @ extra[0].mT,), (S + extra[1] @ extra[1].mT,))


def random_chain(width: int, order: int, head: int, tail: int, spare: int, seed: int) -> Sample:
    basis = up_to_degree(width, order)
    roots = np.random.default_rng(seed).integers(1, 4, (head + 1 + tail, len(basis))) * (-1) ** np.arange(len(basis))
    names = ["*".join(f"x[k+{i}]^{e}" for i, e in enumerate(exponents) if e) or "1" for exponents in basis]
    squares = " + ".join(f"({name})^2" for name in names)
    terms = [
        f"({' + '.join(f'({c})*{name}' for c, name in zip(root, names, strict=True))})^2 + {squares}" for root in roots
    ]
    n = head + tail + 2 * width + 3 + spare
    chain = Chain(terms[head], n=n, width=width, head=terms[:head], tail=terms[head + 1 :], order=order)
    return Sample(chain, roots[:, :, None] * roots[:, None, :] + np.eye(len(basis)), seed)


samples = strategies.builds(
    lambda shape, *rest: random_chain(*shape, *rest),
    strategies.sampled_from(SHAPES),
    strategies.integers(0, 2),
    strategies.integers(0, 2),
    strategies.integers(0, 5),
    strategies.integers(0, 2**16),
)


def exponents(relaxation) -> list[tuple[int, ...]]:
    """The paper's α for each moment."""
    size = relaxation.program.size
    return [tuple(np.bincount(row[row >= 0], minlength=size).tolist()) for row in relaxation.monomials]


def first_variable(alpha: tuple[int, ...]) -> int:
    """The l of the paper's group B_l that holds α."""
    return next(k for k, power in enumerate(alpha, 1) if power)
