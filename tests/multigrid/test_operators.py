"""The operators against the paper's formulas written out, and on relaxations with constraints."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from multigrid.chains import exponents, first_variable, samples

import momentgrid as mg
from momentgrid._model import discretise
from momentgrid._relax import build_relaxation
from momentgrid.multigrid import insert_blocks, insert_moments, interpolate_moments, prolongate
from momentgrid.sdp import Iterate, Settings, measure, solve_sdp

CONSTRAINED = mg.Problem(
    unknowns=["x[1..n]", "z[1..n]"],
    minimize="sum((x[k] - x[k+1])^2, k = 1..n-1) + sum(z[k] - 3*x[k], k = 1..n)",
    subject_to=[
        "z[k] = x[k]^2 for k = 1..n",
        "2*x[k]^2 + x[k+1]^2 <= 3 for k = 1..n-1",
        "-2 <= x[k] <= 2 for k = 1..n",
    ],
)


def paper_relaxation(name, n):
    problem = mg.load(name)
    program = discretise(problem, n)
    return build_relaxation(program if problem.has_objective else program.least_squares(), paper=True)


@pytest.mark.parametrize(("steps", "index"), [(1, 2), (1, 7), (3, 4), (5, None), (2000, 3), (0, 3)])
def test_blocks_follow_equation_29(steps, index):
    blocks = np.random.default_rng(0).normal(size=(7, 3, 3))
    j0, weight = index or 3, 0.5**steps
    middle = [(1 - weight) * blocks[j0 - 2] + weight * blocks[j0 - 1]] * steps
    assert np.array_equal(insert_blocks(blocks, steps, index=index), [*blocks[: j0 - 1], *middle, *blocks[j0 - 1 :]])


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(samples, strategies.data())
def test_moments_follow_equations_13_and_30(sample, data):
    chain = sample.chain
    t = data.draw(strategies.integers(1, chain.n2 - chain.n1 - chain.width))
    coarse, fine = chain.coarsen(t).relaxation, chain.relaxation
    i0 = data.draw(strategies.integers(2, coarse.cliques.count))
    y = np.random.default_rng(sample.seed).normal(size=len(coarse.sdp.b))
    old = dict(zip(exponents(coarse), y, strict=True))

    def moved(alpha, group):
        """The coarse moment of α, shifted so that it lies in B_group."""
        shape = np.trim_zeros(alpha)
        return old[(*[0] * (group - 1), *shape, *[0] * (chain.n - t - group + 1 - len(shape)))]

    def expected(alpha):
        group = first_variable(alpha)
        if i0 <= group < i0 + t:
            return (1 - 0.5**t) * moved(alpha, i0 - 1) + 0.5**t * moved(alpha, i0)
        return moved(alpha, group if group < i0 else group - t)

    assert insert_moments(coarse, y, fine, i0=i0) == pytest.approx([expected(alpha) for alpha in exponents(fine)])


def test_equation_31_interpolates_by_position_with_the_end_values():
    coarse, fine = paper_relaxation("bvp5", 9), paper_relaxation("bvp5", 21)
    x = np.random.default_rng(1).normal(size=9)
    y = (coarse.moments_of(x + 1) + coarse.moments_of(x - 1)) / 2
    between = np.interp(np.arange(1, 22) / 22, np.arange(11) / 10, [4, *x, 1])
    assert interpolate_moments(coarse, y, fine) == pytest.approx([np.prod(between**alpha) for alpha in exponents(fine)])


@pytest.mark.parametrize(("name", "better"), [("rosenbrock", "linear"), ("bvp7", "nonlinear")])
def test_auto_takes_the_operator_with_the_smaller_measure(name, better):
    coarse, fine = paper_relaxation(name, 30), paper_relaxation(name, 60)
    iterate = solve_sdp(coarse.sdp, settings=Settings(threads=1)).iterate
    starts = {operator: prolongate(coarse, iterate, fine, operator) for operator in ("auto", "linear", "nonlinear")}
    assert np.array_equal(starts["auto"].y, starts[better].y)
    assert measure(fine.sdp, starts["auto"]).largest == min(measure(fine.sdp, one).largest for one in starts.values())
    assert measure(fine.sdp, starts["nonlinear"]).pfeas < 1e-12


def test_broyden_starts_as_in_table_1():
    coarse, fine = paper_relaxation("broyden", 500), paper_relaxation("broyden", 1000)
    start = prolongate(coarse, solve_sdp(coarse.sdp, settings=Settings(threads=1)).iterate, fine, "linear")
    assert measure(fine.sdp, start).dfeas < 2 * 7e-5


def test_the_blocks_and_multipliers_of_constraints_are_carried():
    coarse, fine = (build_relaxation(discretise(CONSTRAINED, n)) for n in (40, 101))
    solved = solve_sdp(coarse.sdp, settings=Settings(threads=1))
    start = prolongate(coarse, solved.iterate, fine, "linear")
    assert len(fine.sdp.groups) > 1 and np.abs(start.multipliers).max() > 0.1
    assert measure(fine.sdp, start).largest < 2e-2
    warm, cold = (solve_sdp(fine.sdp, one, Settings(threads=1)) for one in (start, None))
    assert warm.end.largest <= 1e-7 and warm.iterations < cold.iterations


@pytest.mark.parametrize("operator", ["linear", "nonlinear"])
@pytest.mark.parametrize(
    "relations",
    [
        ["x'' = x^2 - 2 - sin(2*pi*t)", "x(0) = x(1)", "x'(0) = x'(1)"],
        ["u'' = u*v", "v'' = u - 1", "u(0) = 0", "u'(1) = 1", "v(0) = 1", "v(1) = 0"],
        ["x'' + lam*x = 0", "x(0) = 0", "x(1) = 0", "x'(0) = 1"],
    ],
)
def test_every_block_finds_a_counterpart(relations, operator):
    problem = mg.bvp(*relations)
    coarse, fine = (build_relaxation(discretise(problem, n).least_squares()) for n in (20, 43))
    identities = tuple(np.tile(np.eye(group.size), (group.count, 1, 1)) for group in coarse.sdp.groups)
    y = coarse.moments_of(np.full(coarse.program.size, 0.5))
    start = prolongate(coarse, Iterate(y, identities, coarse.sdp.evaluate(y)), fine, operator)
    assert np.isfinite(start.y).all()
    for stack, group in zip(start.X, fine.sdp.groups, strict=True):
        assert stack == pytest.approx(np.tile(np.eye(group.size), (group.count, 1, 1)))


def test_bad_arguments_are_refused():
    coarse, fine = paper_relaxation("broyden", 10), paper_relaxation("broyden", 20)
    y = coarse.moments_of(np.zeros(10))
    iterate = Iterate(y, coarse.sdp.evaluate(y), coarse.sdp.evaluate(y))
    higher = build_relaxation(fine.program, order=3, paper=True)
    for cause, call in {
        "operator": lambda: prolongate(coarse, iterate, fine, "cubic"),
        "larger": lambda: prolongate(fine, iterate, coarse),
        "order": lambda: prolongate(coarse, iterate, higher),
        "j0": lambda: prolongate(coarse, iterate, fine, j0=9),
        "shapes": lambda: prolongate(coarse, Iterate(y, (), ()), fine),
        "coarse moments": lambda: interpolate_moments(coarse, y[1:], fine),
        "index": lambda: insert_blocks(iterate.X[0], index=1),
    }.items():
        with pytest.raises(mg.InputError, match=cause):
            call()
