"""Verified bounds of random small problems, against their objectives in exact rational arithmetic."""

from fractions import Fraction
from itertools import product
from math import prod

import numpy as np
import pytest

import momentgrid as mg

NAMES = "xyz"
KINDS = ["free", "box", "ball", "half_space", "plane", "binary"]


def random_polynomial(rng, width):
    """Decimal coefficients, which no float holds exactly, by exponents. The fourth powers make it coercive."""
    exponents = [powers for powers in product(range(4), repeat=width) if sum(powers) <= 3]
    size = Fraction(10) ** int(rng.integers(-2, 4))
    terms = {powers: size * int(rng.integers(-30, 31)) / 10 for powers in exponents if rng.random() < 0.7}
    return terms | {tuple(4 * row): size * int(rng.integers(3, 20)) / 10 for row in np.eye(width, dtype=int)}


def as_text(terms):
    factors = (
        "".join(f"*{name}^{power}" for name, power in zip(NAMES, powers, strict=False) if power) for powers in terms
    )
    return " + ".join(f"({value}){factor}" for value, factor in zip(terms.values(), factors, strict=True))


def value_at(terms, x):
    return sum(value * prod(a ** int(p) for a, p in zip(x, powers, strict=True)) for powers, value in terms.items())


def constraints(kind, names):
    """The relations, and a map that takes any rational point to an exactly feasible one nearby."""
    tenth = Fraction(1, 10)
    if kind == "box":
        return [f"-0.3 <= {name} <= 0.7" for name in names], lambda x: [min(max(a, -3 * tenth), 7 * tenth) for a in x]
    if kind == "half_space":
        return [f"{name} >= 0.1" for name in names], lambda x: [max(a, tenth) for a in x]
    if kind == "plane":
        return [" + ".join(names) + " = 0.1"], lambda x: [tenth - sum(x[1:]), *x[1:]]
    if kind == "binary":
        return [f"{name}^2 = 0.09" for name in names], lambda x: [3 * tenth * (1 if a > 0 else -1) for a in x]
    if kind == "ball":

        def inside(x):
            excess = sum(a * a for a in x) / (3 * tenth)
            return x if excess <= 1 else [2 * a / (1 + excess) for a in x]

        return [" + ".join(f"{name}^2" for name in names) + " <= 0.3"], inside
    return [], lambda x: x


@pytest.mark.parametrize("kind", KINDS)
def test_a_verified_bound_is_never_above_a_feasible_point(kind):
    rng, verified = np.random.default_rng(KINDS.index(kind)), 0
    for _ in range(8):
        names = list(NAMES[: rng.integers(2, 4)])
        terms, (relations, feasible) = random_polynomial(rng, len(names)), constraints(kind, names)
        problem = mg.Problem(unknowns=names, minimize=as_text(terms), subject_to=relations)
        result = mg.solve(problem, threads=1)
        if not result.verified:
            continue
        verified += 1
        assert mg.verify(problem, result.certificate).accepted
        best = np.array([result.solutions[0][name] for name in names])
        steps = rng.standard_normal((40, len(names))) * np.r_[0, np.logspace(-15, 1, 39)][:, None]
        least = min(value_at(terms, feasible([Fraction(a) for a in best + step])) for step in steps)
        assert Fraction(result.certificate.bound) <= least
        assert least - Fraction(result.certificate.bound) <= 1e-6 * (1 + abs(least)) or result.status == "gap"
    assert verified >= 7


@pytest.mark.parametrize("n", [7, 150])
def test_the_bound_of_an_energy_is_just_under_its_exact_value(n):
    energy = "integral(0.01*u'^2 + (u^2 - 1)^2/4 - 0.3*(t - 0.4)*u)"
    problem = mg.Problem(
        unknowns="u(t)", domain={"t": [0, 1.1]}, minimize=energy, subject_to=["u(0) = 0.1", "u(1.1) = 0"]
    )
    result = mg.solve(problem, n=n, threads=1)
    h = Fraction(11, 10) / (n + 1)
    u = [Fraction(1, 10), *map(Fraction, result.solutions[0]["u"][1:-1]), Fraction(0)]

    def potential(k):
        return (u[k] ** 2 - 1) ** 2 / 4 - Fraction(3, 10) * (k * h - Fraction(2, 5)) * u[k]

    exact = sum((u[k + 1] - u[k]) ** 2 / (100 * h) + h / 2 * (potential(k) + potential(k + 1)) for k in range(n + 1))
    assert result.verified
    assert 0 <= exact - Fraction(result.bound.value) < 1e-7
