"""Lemmas 7 and 9 of the paper, on the relaxations that the library builds."""

import numpy as np
import pytest
from hypothesis import given, settings
from multigrid.chains import exponents, first_variable, samples

from momentgrid.multigrid import Chain

examples = settings(max_examples=8, deadline=None, derandomize=True, database=None)


def matrices(relaxation):
    """A_(l,α): for each α, the stack of its matrices in all blocks."""
    units = np.eye(len(relaxation.sdp.b))
    return {alpha: relaxation.sdp.evaluate(units[k], 0.0)[0] for k, alpha in enumerate(exponents(relaxation))}


def costs(chain):
    return dict(zip(exponents(chain.relaxation), chain.relaxation.sdp.b, strict=True))


@examples
@given(samples)
def test_lemma_7(sample):
    chain, rng = sample.chain, np.random.default_rng(sample.seed)
    A, p = matrices(chain.relaxation), chain.width
    starts = np.arange(1, chain.n - p + 2)
    for alpha, stack in A.items():
        if alpha[-1] == 0:
            assert np.array_equal(stack[:-1], A[(0, *alpha[:-1])][1:])  # (a)
        used = np.flatnonzero(alpha) + 1
        assert np.array_equal(stack.any(axis=(1, 2)), (starts <= used[0]) & (used[-1] < starts + p))  # (b)
    y = {alpha: rng.uniform(-1, 1) for alpha in A}
    some = sum(A[alpha] * y[alpha] for alpha in A if rng.random() < 0.8)
    assert np.linalg.norm(some, axis=(1, 2)).max() <= some.shape[1]  # (c)

    whole = chain.relaxation.sdp.evaluate(np.array(list(y.values())), 0.0)[0]
    groups = {k: [alpha for alpha in A if first_variable(alpha) == k] for k in range(1, chain.n + 1)}
    for block in starts[1:]:
        before = sum(A[alpha][block - 2] * y[alpha] for alpha in groups[block - 1])
        assert before == pytest.approx(sum(A[a][block - 1] * y[(*a[1:], 0)] for a in groups[block]))  # (d)
        near = sum(A[alpha][block - 1] * y[alpha] for k in range(block, block + p) for alpha in groups[k])
        assert near == pytest.approx(whole[block - 1])  # (e)


@examples
@given(samples)
def test_lemma_9(sample):
    chain, p = sample.chain, sample.chain.width
    fine, coarse, coarser = (costs(chain.coarsen(steps)) for steps in (0, 1, 2))
    for alpha, cost in coarse.items():
        first = first_variable(alpha)
        if first <= chain.n2 - 1:
            assert cost == pytest.approx(fine[(*alpha, 0)])  # (a)
        if first >= chain.n2:
            assert cost == pytest.approx(coarser[alpha[1:]])  # (b)
        if chain.n1 + p <= first <= chain.n2 - 2:
            assert cost == pytest.approx(coarse[(*alpha[1:], 0)])  # (c)


def test_example_8():
    found = costs(Chain("(x[k] - x[k+1])^2", n=5, width=2).coarsen(1))
    assert {alpha: cost for alpha, cost in found.items() if cost} == {
        (2, 0, 0, 0): 1,
        (1, 1, 0, 0): -2,
        (0, 2, 0, 0): 2,
        (0, 1, 1, 0): -2,
        (0, 0, 2, 0): 2,
        (0, 0, 1, 1): -2,
        (0, 0, 0, 2): 1,
    }
