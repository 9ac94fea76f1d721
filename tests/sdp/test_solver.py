"""The interior-point method on SDPs whose solutions are known by construction or published."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import sparse
from sdp import naive

import momentgrid as mg
from momentgrid.sdp import (
    SDP,
    BlockGroup,
    Iterate,
    SDPStatus,
    Settings,
    _workspace,
    center,
    dimacs_errors,
    estimate_cost,
    measure,
    solve_sdp,
)


def hyperbola(b=(1.0, 1.0), E=(), e=()):
    """[[y0, 1], [1, y1]] ⪰ 0, which is y0·y1 ≥ 1 with both positive."""
    rows, columns = np.array([0, 1, 0]), np.array([0, 1, 1])
    block = BlockGroup(2, rows, columns, np.arange(3), np.ones((1, 3)), np.array([[0, 1, -1]]))
    return SDP(np.array(b), (block,), sparse.csr_array(np.reshape(E, (-1, len(b))).astype(float)), np.array(e, float))


@settings(max_examples=30)
@given(strategies.sampled_from(sorted(naive.SHAPES)), strategies.integers(0, 1000))
def test_it_reaches_the_known_optimum(shape, seed):
    sdp, solution = naive.random_sdp(shape, seed)
    result = solve_sdp(sdp, settings=Settings(trace_term=False))
    found, optimum = result.iterate, sdp.b @ solution.y
    assert result.status is SDPStatus.SOLVED and result.iterations < 40
    assert sdp.b @ found.y == pytest.approx(optimum, abs=1e-5 * (1 + abs(optimum)))
    assert min(np.linalg.eigvalsh(stack).min() for stack in (*found.X, *found.S)) > 0
    assert max(map(abs, dimacs_errors(sdp, found))) < 1e-5


@pytest.mark.parametrize("shape", ["chain with equalities", "mixed sizes"])
def test_the_measures_are_the_papers(shape):
    sdp = naive.random_sdp(shape)[0]
    iterate, C = naive.interior_iterate(sdp), naive.evaluate(sdp, np.zeros(len(sdp.b)))
    residuals = [value - S for value, S in zip(naive.evaluate(sdp, iterate.y), iterate.S, strict=True)]
    primal = np.sqrt(naive.inner(residuals, residuals) + 2 * np.sum((sdp.E @ iterate.y - sdp.e) ** 2))
    dual = np.linalg.norm(naive.pair(sdp, iterate.X) + sdp.E.T @ iterate.multipliers - sdp.b)
    objectives = sdp.b @ iterate.y, sdp.e @ iterate.multipliers - naive.inner(C, iterate.X)
    expected = (
        primal / (1 + np.sqrt(naive.inner(C, C) + 2 * sdp.e @ sdp.e)),
        dual / (1 + np.linalg.norm(sdp.b)),
        naive.inner(iterate.X, iterate.S) / (1 + np.abs(objectives).sum()),
    )
    for found in measure(sdp, iterate), solve_sdp(sdp, iterate, Settings(max_iterations=0)).start:
        assert (found.pfeas, found.dfeas, found.gap) == pytest.approx(expected)


@pytest.mark.parametrize("shape", ["chain", "tree", "chain with equalities"])
def test_threads_change_nothing_that_matters(shape, monkeypatch):
    monkeypatch.setattr(_workspace, "_FLOPS_FOR_A_THREAD", 1.0)
    sdp = naive.random_sdp(shape)[0]
    one, *others = (solve_sdp(sdp, settings=Settings(threads=threads)) for threads in (1, 2, 5))
    for other in others:
        assert other.iterations == one.iterations
        assert other.iterate.y == pytest.approx(one.iterate.y, abs=1e-6)


def test_a_start_at_a_solution_takes_no_step_and_one_near_it_takes_few():
    sdp = naive.random_sdp("chain")[0]
    cold = solve_sdp(sdp)
    assert solve_sdp(sdp, cold.iterate).iterations == 0
    warm = solve_sdp(replace(sdp, b=sdp.b * (1 + 1e-5)), cold.iterate)
    assert warm.status is SDPStatus.SOLVED and warm.iterations < cold.iterations / 2


@pytest.mark.parametrize("entry", [-5.0, 0.0, 1e200, np.nan])
def test_any_start_will_do(entry):
    blocks = (np.full((1, 2, 2), entry),)
    result = solve_sdp(hyperbola(), Iterate(np.full(2, entry), blocks, blocks))
    assert result.status is SDPStatus.SOLVED
    assert result.iterate.y == pytest.approx([1, 1], abs=1e-3)


def test_a_start_of_the_wrong_shape_is_named():
    with pytest.raises(mg.InputError, match="start's y"):
        solve_sdp(hyperbola(), Iterate(np.zeros(3), (np.eye(2)[None],), (np.eye(2)[None],)))


def test_redundant_equalities_are_harmless():
    result = solve_sdp(hyperbola(E=[[1, 0], [2, 0], [0, 0], [1 + 1e-15, 0]], e=[2, 4, 0, 2]))
    assert result.status is SDPStatus.SOLVED
    assert result.iterate.y == pytest.approx([2, 0.5], abs=1e-5)


def test_equalities_may_leave_no_interior():
    result = solve_sdp(hyperbola(b=(1.0, 2.0), E=[[1, 1]], e=[2]))
    assert result.end.largest < 1e-7
    assert result.iterate.y == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(("E", "e"), [([[1, 1]], [1]), ([[1, 0], [2, 0]], [1, 3])], ids=["cone", "equalities"])
def test_an_infeasible_sdp_comes_with_its_ray(E, e):
    sdp = hyperbola(E=E, e=e)
    result = solve_sdp(sdp)
    ray = result.iterate
    gain = sdp.e @ ray.multipliers - naive.inner(naive.evaluate(sdp, np.zeros(2)), ray.X)
    assert result.status is SDPStatus.INFEASIBLE and np.linalg.eigvalsh(ray.X[0]).min() >= 0
    assert np.linalg.norm(naive.pair(sdp, ray.X) + sdp.E.T @ ray.multipliers) < 1e-8 * gain


@pytest.mark.parametrize("b", [(1.0, -1.0), (1.0, 1.0, 1.0)], ids=["cone", "a moment in no block"])
def test_an_unbounded_sdp_comes_with_its_ray(b):
    sdp = hyperbola(b)
    result = solve_sdp(sdp, settings=Settings(trace_term=False))
    fall = -sdp.b @ result.iterate.y
    assert result.status is SDPStatus.UNBOUNDED and fall > 0
    assert np.linalg.eigvalsh(naive.evaluate(sdp, result.iterate.y / fall, 0.0)[0]).min() > -1e-8


def test_it_stops_at_the_limit_or_when_asked_and_returns_its_best():
    sdp = naive.random_sdp("chain")[0]
    limited = solve_sdp(sdp, settings=Settings(max_iterations=3))
    stopped = solve_sdp(sdp, monitor=lambda iteration, _: iteration == 3)
    assert (limited.status, stopped.status) == (SDPStatus.ITERATION_LIMIT, SDPStatus.STOPPED)
    assert limited.iterations == stopped.iterations == 3
    assert measure(sdp, stopped.iterate).largest == pytest.approx(min(step.largest for step in stopped.history))


def test_a_tolerance_out_of_reach_is_not_claimed():
    result = solve_sdp(naive.random_sdp("chain")[0], settings=Settings(tolerance=1e-30))
    assert result.status in (SDPStatus.STALLED, SDPStatus.ITERATION_LIMIT) and result.end.largest < 1e-9


@pytest.mark.parametrize("seed", range(1, 5))
def test_centring_makes_x_feasible_to_rounding(seed):
    sdp = naive.random_sdp("chain")[0]
    inside = naive.interior_iterate(sdp)
    sdp = replace(sdp, b=naive.pair(sdp, inside.X))
    result = center(sdp, naive.interior_iterate(sdp, seed=seed))
    assert result.status is SDPStatus.SOLVED
    assert naive.pair(sdp, result.iterate.X) == pytest.approx(sdp.b, abs=1e-12)
    assert np.linalg.eigvalsh(result.iterate.X[0]).min() > 0


def test_higher_precision_solves_what_double_precision_cannot():
    sdp = mg.relax("bvp8", n=300, paper=True).sdp
    assert solve_sdp(sdp, settings=Settings(fallback=False)).status is not SDPStatus.SOLVED
    result = solve_sdp(sdp)
    assert result.status is SDPStatus.SOLVED and result.fallback_iterations > 0


@pytest.mark.parametrize("name", ["control1", "truss1", "theta1", "infp1", "infd1"])
def test_sdplib(shared, name):
    folder = shared / "data" / "sdplib"
    entries = json.loads((folder / "index.json").read_text())["problems"]
    (entry,) = (entry for entry in entries if entry["file"] == f"{name}.dat-s")
    result = mg.solve(folder / entry["file"])
    assert result.status == {"infeasible_primal": "infeasible", "infeasible_dual": "no_bound"}.get(
        entry["kind"], "optimal"
    )
    if result.status == "optimal":
        assert result.solutions[0].objective == pytest.approx(entry["value"], rel=1e-5)


@pytest.mark.parametrize("pinned", [False, True])
def test_rows_that_share_a_hub_do_not_meet_in_one_front(pinned):
    """min h + Σ y_k with y_k ≥ 0, h ≥ 0 and y_k + h = 1. Two rows that differ only at the hub pin it to 1/2."""
    count, corner = 400, np.zeros(1, int)
    signs = BlockGroup(1, corner, corner, corner, np.ones((1, 1)), np.arange(count + 1)[:, None])
    E, e = np.c_[np.eye(count), np.ones(count)], np.ones(count)
    if pinned:
        E, e = np.r_[E, E[:1] + np.eye(count + 1)[-1], 2 * E[1:2]], np.r_[e, 1.5, 2]
    sdp = SDP(np.ones(count + 1), (signs,), sparse.csr_array(E), e)
    result = solve_sdp(sdp)
    assert result.status is SDPStatus.SOLVED
    assert result.iterate.y[-1] == pytest.approx(0.5 if pinned else 1, abs=1e-5)
    assert estimate_cost(sdp)[1] < count**3 / 10
