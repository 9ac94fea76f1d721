"""Boundary value problems against closed forms and values from the literature."""

import numpy as np
import pytest
from scipy.optimize import brentq

import momentgrid as mg

EXACT = {
    "bvp1": lambda t: 1 / (t + 2),
    "bvp5": lambda t: 4 / (1 + t) ** 2,
    "bvp6": lambda t: 1 / (t + 1),
    "bvp7": lambda t: t**2 + 16 / t,
    "bvp8": lambda t: 2 * np.log(2) * (t - 1) - 2 * np.log(t),
}
KINDS = {
    "Robin": (["x'' = 2*x^3", "x'(0) + x(0) = 1/4", "x(1) = 1/3"], EXACT["bvp1"]),
    "periodic": (["x'' = x^3 - sin(t)^3 - sin(t)", "x(0) = x(2*pi)", "x'(0) = x'(2*pi)"], np.sin),
    "singular end": (["x'' + 2*x'/t + x^5 = 0", "x'(0) = 0", "x(1) = sqrt(3)/2"], lambda t: (1 + t**2 / 3) ** -0.5),
    "first order": (["x' = 1 - x^2", "x(0) + x(1) = tanh(1)"], np.tanh),
    "third order": (["x''' = -6*x^4", "x(0) = 1", "x'(0) = -1", "x(1) = 1/2"], lambda t: 1 / (1 + t)),
    "fourth order": (
        ["x'''' = 24*x^5", "x(0) = 1", "x'(0) = -1", "x(1) = 1/2", "x'(1) = -1/4"],
        lambda t: 1 / (1 + t),
    ),
    "system": (["x' = y", "y' = x*y", "x(0) = 0", "x(1) = 2*tan(1)"], lambda t: 2 * np.tan(t)),
    "not polynomial": (["x'' = -exp(-2*x)", "x(1) = 0", "x(2) = log(2)"], np.log),
}


def error(result, exact):
    assert result.status == "solved"
    return min(np.abs(solution["x"] - exact(result.grid["t"])).max() for solution in result.solutions)


@pytest.mark.parametrize("name", EXACT)
def test_the_error_falls_as_h_squared_and_is_estimated(name):
    coarse, fine = (mg.solve(name, n=n) for n in (499, 999))
    assert error(coarse, EXACT[name]) / error(fine, EXACT[name]) == pytest.approx(4, rel=0.02)
    assert fine.solutions[0].error == pytest.approx(error(fine, EXACT[name]), rel=0.2)
    assert name in ("bvp5", "bvp7") or error(fine, EXACT[name]) < 1e-7


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_problem_is_of_second_order(kind):
    relations, exact = KINDS[kind]
    coarse, fine = (error(mg.solve(mg.bvp(*relations), n=n), exact) for n in (199, 399))
    assert fine < 1e-3 and coarse / fine > 3.5


@pytest.mark.parametrize("method", ["auto", "single", "multigrid", "nested"])
@pytest.mark.parametrize("n", [15, 37])
def test_the_papers_problems_are_solved_by_every_method(method, n):
    statuses = [mg.solve(f"bvp{k}", n=n, method=method).status for k in range(1, 10)]
    assert statuses[:8] == ["solved"] * 8 and statuses[8] != "infeasible"


@pytest.mark.parametrize(("lam", "middles"), [(1, [0.140539, 4.091467]), (3.5, [1.085159, 1.294585]), (3.6, [])])
def test_bratu_has_two_solutions_below_its_fold_and_no_claim_above(lam, middles):
    result = mg.solve("bratu", set={"lam": lam}, all=True)
    assert result.status == ("solved" if middles else "undecided")
    assert sorted(solution(0.5) for solution in result.solutions) == pytest.approx(middles, abs=2e-5)


def test_a_nonlinear_end_condition():
    result = mg.solve(mg.bvp("u'' = 0", "u(0) = 0", "u(1)^3 + u(1) = 10"), all=True)
    (solution,) = result.solutions
    assert solution["u"] == pytest.approx(2 * result.grid["t"], abs=1e-9)


def test_an_inequality_selects_the_vortex():
    vortex = mg.bvp("f'' + f'/r - f/r^2 = 2*f^3 - f", "f(0) = 0", "f(20) = 1/sqrt(2)", "f >= 0")
    assert mg.solve(vortex).solutions[0](1.0) == pytest.approx(0.36773, abs=5e-5)


def test_a_zero_solution_does_not_hide_another():
    fisher = mg.bvp("-f'' = 30*f*(1 - f)", "f'(0) = k*f(0)", "f'(1) = -k*f(1)", parameters={"k": "0.1*sqrt(30)"})
    ends = np.array([solution(0.0) for solution in mg.solve(fisher, all=True).solutions])
    assert np.abs(ends).min() == 0 and np.abs(ends - 0.905557).min() < 1e-5


@pytest.mark.parametrize("strength", [30, 200])
def test_all_solutions_of_chafee_and_infante(strength):
    """Besides zero there is a pair for each k with (kπ)² under the strength."""
    result = mg.solve(mg.bvp(f"x'' + {strength}*(x - x^3) = 0", "x(0) = 0", "x(1) = 0"), n=300, all=True)
    assert len(result.solutions) == 1 + 2 * int(np.sqrt(strength) / np.pi)
    assert "may be other" in result.message


def test_the_two_catenoids():
    result = mg.solve(mg.bvp("y*y'' = 1 + y'^2", "y(0) = 1", "y(1) = 1"), all=True)
    waists = [brentq(lambda c: c * np.cosh(0.5 / c) - 1, *bracket) for bracket in [(0.1, 0.5), (0.5, 1)]]
    assert sorted(solution(0.5) for solution in result.solutions) == pytest.approx(waists, abs=1e-4)


def test_an_unknown_scalar_is_an_eigenvalue():
    result = mg.solve(mg.bvp("y'' + lam*y = 0", "y(0) = 0", "y(1) = 0", "y'(0) = 1", "y >= 0"))
    solution = result.solutions[0]
    assert solution["lam"] == pytest.approx(np.pi**2, rel=1e-5)
    assert solution(0.3, "y'") == pytest.approx(np.cos(0.3 * np.pi), abs=1e-4)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_do_not_matter(scale):
    problem = mg.bvp("x'' = 1.5*x^2/s", "x(0) = 4*s", "x(1) = s", parameters={"s": scale})
    result = mg.solve(problem, all=True)
    assert len(result.solutions) == 2 and error(result, lambda t: scale * EXACT["bvp5"](t)) < 1e-5 * scale


def test_infeasible_comes_with_a_proof_for_the_grid_asked_for():
    problem = mg.bvp("x'' + 8*(1 + x^2) = 0", "x(0) = 0", "x(1) = 0")
    result = mg.solve(problem, n=60)
    assert result.status == "infeasible" and result.verified
    assert mg.verify(problem, result.certificate, n=60).accepted


def test_a_start_at_a_solution_returns_that_solution():
    for solution in mg.solve("bvp5", n=100, all=True).solutions:
        (again,) = mg.solve("bvp5", n=100, start=solution).solutions
        assert again["x"] == pytest.approx(solution["x"], abs=1e-9)


def test_a_fine_grid_loses_nothing_to_rounding():
    assert error(mg.solve("bvp1", n=200_000), EXACT["bvp1"]) < 1e-12
