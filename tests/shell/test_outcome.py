"""The rule that turns points and a bound into a status."""

import numpy as np
import pytest

from momentgrid._solve.outcome import Point, decide


class Well:
    """Minimise (x² − 1)² subject to x <= 2."""

    def objective_value(self, x):
        return float((x[0] ** 2 - 1) ** 2)

    def residual(self, x):
        return max(x[0] - 2, 0)

    def is_feasible(self, x):
        return x[0] <= 2


@pytest.mark.parametrize(
    ("points", "bound", "verified", "status", "kept", "reported"),
    [
        ([0, 1, 1 + 1e-9, -1, np.nan, 3], -1e-7, False, "optimal", [1, -1], -1e-7),
        ([1], 1e-7, False, "optimal", [1], 0),  # a bound never lies past a feasible point
        ([0, 1], -1e-5, True, "gap", [1], -1e-5),
        ([3], -1, False, "gap", [], -1),
        ([1], 0.5, False, "undecided", [1], None),  # the SDP's value was no bound
        ([1], np.nan, False, "undecided", [1], None),
        ([4, 3], None, False, "undecided", [3], None),
    ],
)
def test_only_what_was_checked_is_claimed(points, bound, verified, status, kept, reported):
    outcome = decide(Well(), [Point(np.array([x], float)) for x in points], bound, verified=verified)
    assert (outcome.status, outcome.bound) == (status, reported)
    assert [point.x[0] for point in outcome.points] == kept
    assert outcome.verified == (verified and reported is not None)
