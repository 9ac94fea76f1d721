"""Every way to give a start leads to the same point."""

import math
from pathlib import Path

import numpy as np
import pytest

import momentgrid as mg
from momentgrid._model import discretise
from momentgrid._solve.guesses import read_guesses, to_vector

TWO_SOLUTIONS = mg.bvp("x'' = 1.5*x^2", "x(0) = 4", "x(1) = 1")


def started(start):
    program = discretise(TWO_SOLUTIONS, 9)
    return [program.unpack(to_vector(guess, program))["x"] for guess in read_guesses(start)]


@pytest.mark.parametrize(
    "start",
    [
        {"x": [4, 2.5, 1]},
        {"x": "4 - 3*t"},
        {"x": lambda t: 4 - 3 * t},
        {"x": lambda t: 4 - 3 * math.fabs(t)},
        {"t": [1, 0.1, 0], "x": [1, 3.7, 4]},
        ("a.csv", "t,x\n0,4\n0.1,3.7\n1,1\n"),
        ("a.csv", "\ufefft;x;\r\n0;4;\r\n0,1;3,7;\r\n;;\r\n1;1;\r\n"),
        ("a.csv", "T,X,Solution\n0,4,1\n0.1,3.7,1\n1,1,1\n"),
        ("a.csv", "x\n4\n2.5\n1\n"),
        ("a.txt", "t   x\n0   4\n1   1\n"),
        ("a.txt", "# a guess\n# t x\n0.0e+00 4.0e+00\n1.0e+00 1.0e+00\n"),
        ("a.csv", "sep=,\n# a guess\nt,x\n0,4\n1,1\n"),
        ("a.json", '{"x": [4, 1]}'),
        ("a.toml", 'x = "4 - 3*t"'),
    ],
)
def test_a_straight_line_however_it_is_given(folder, start):
    if isinstance(start, tuple):
        Path(start[0]).write_bytes(start[1].encode())
        start = start[0]
    (x,) = started(start)
    assert x == pytest.approx(np.linspace(4, 1, 11))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"y": 1}, "'y', which is not an unknown"),
        ({"x": [1, math.nan]}, "finite"),
        ({"x": [[1, 2]]}, "finite number or a list"),
        ({"t": [0, 0], "x": [1, 2]}, "no place twice"),
        ({"X": [0, 1], "x": [1, 2]}, "did you mean x"),
        (("a.csv", "t,x\n0,\n1,\n"), "no value for any unknown"),
        (3.0, "start must be"),
        (("a.csv", "0,4\n1,1\n"), "must name each column"),
        (("a.csv", "t,x\n0,4\n0,5,2\n"), "line 3"),
        (("a.csv", "t,x\n0,four\n"), "'four' is not a number"),
        (("a.csv", "t,x\n"), "no solution"),
        (("a.json", "[1, 2]"), "values by name"),
        (("a.mat", ""), "must end in"),
    ],
)
def test_a_bad_start_is_refused_before_the_solve(folder, start, message):
    if isinstance(start, tuple):
        Path(start[0]).write_text(start[1])
        start = start[0]
    with pytest.raises(mg.InputError, match=message):
        mg.solve(TWO_SOLUTIONS, start=start, progress=pytest.fail)


def test_solutions_saved_on_another_grid_come_back_in_every_format(folder):
    both = mg.solve(TWO_SOLUTIONS, n=99, all=True)
    assert len(both.solutions) == 2
    for name in ("a.csv", "a.json", "a.npz"):
        both.save(name)
        assert np.allclose(started(name), [solution["x"][::10] for solution in both.solutions])
    for solution in both.solutions:
        finer = mg.solve(TWO_SOLUTIONS, n=200, start=solution).solutions[0]
        assert finer(0.5) == pytest.approx(solution(0.5), abs=0.01)
