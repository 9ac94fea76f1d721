"""An SDP as the problem, by our solver and by the other back ends."""

import sys

import numpy as np
import pytest
from scipy import sparse

import momentgrid as mg
from momentgrid.sdp import SDP, BlockGroup, SDPStatus
from momentgrid.sdp._backends import solve_elsewhere


@pytest.fixture(params=["momentgrid", "clarabel", "scs"])
def solver(request):
    pytest.importorskip(request.param)
    return request.param


def test_the_result_is_that_of_sdpas_primal(sdp_file, solver):
    result = mg.solve(mg.load(sdp_file), solver=solver)
    assert (result.problem, result.status, result.bound.verified) == ("hyperbola", "optimal", False)
    assert result.solutions[0]["x"] == pytest.approx([2, 0.5], abs=1e-5)
    assert 2.5 - 1e-5 < result.bound <= min(result.solutions[0].objective, 2.5 + 1e-9)
    assert len(result.dimacs) == 6 and max(map(abs, result.dimacs)) < 1e-6


def test_a_contradiction_is_infeasible_and_a_falling_ray_has_no_bound(sdp_file, solver):
    text = sdp_file.read_text()
    sdp_file.write_text(text.replace("1 2 1 1 1", "1 2 1 1 -1"))  # x1 <= -2
    assert mg.solve(sdp_file, solver=solver).status == "infeasible"
    sdp_file.write_text(text.replace("\n1 1\n", "\n-1 1\n"))
    assert mg.solve(sdp_file, solver=solver).status == "no_bound"


@pytest.mark.parametrize("name", ["clarabel", "scs"])
def test_a_back_end_returns_the_eigenvector_of_the_least_eigenvalue(name):
    """min ⟨Q, Y⟩ with trace 1 and Y ⪰ 0, beside a 1×1 block, which the back ends want first."""
    pytest.importorskip(name)
    rows, columns = np.triu_indices(4)
    factor = np.random.default_rng(0).normal(size=(4, 4))
    cost, places, zero = factor + factor.T, np.arange(10), np.zeros(1, int)
    matrix = BlockGroup(4, rows, columns, places, np.ones((1, 10)), places[None])
    scalar = BlockGroup(1, zero, zero, zero, np.ones((1, 1)), zero[None])
    trace = sparse.csr_array([1.0 * (rows == columns)])
    sdp = SDP(cost[rows, columns] * np.where(rows == columns, 1, 2), (matrix, scalar), trace, np.ones(1))
    result, (values, vectors) = solve_elsewhere(name, sdp), np.linalg.eigh(cost)
    assert result.status == SDPStatus.SOLVED
    assert result.iterate.multipliers == pytest.approx(values[:1], abs=1e-6)
    assert result.iterate.S[0][0] == pytest.approx(np.outer(vectors[:, 0], vectors[:, 0]), abs=1e-4)


def test_a_back_end_gives_the_same_minimum_of_a_polynomial(solver):
    result = mg.solve(mg.Problem(unknowns=["x", "y"], minimize="x^4 + y^4 - x*y"), solver=solver)
    assert (result.status, result.solutions[0].objective) == ("optimal", pytest.approx(-1 / 8))


def test_a_missing_back_end_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "scs", None)
    with pytest.raises(mg.InputError, match=r"momentgrid\[scs\]"):
        mg.solve("bvp1", solver="scs")
