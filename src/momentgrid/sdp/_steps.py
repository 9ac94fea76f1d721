"""One iteration: Mehrotra's predictor and corrector with the HKM direction, or a plain centring step."""

import numpy as np

from momentgrid._arrays import Floats
from momentgrid.sdp._newton import Newton
from momentgrid.sdp._results import Settings
from momentgrid.sdp._state import Reach, State

_FRACTION, _FRACTION_BONUS = 0.9, 0.05
"""Steps go this much of the way to the boundary, and more if the predictor went far."""

_GAP_FLOOR = 0.2
"""Of the tolerance. Aiming lower while the residuals lag only worsens the conditioning."""

_TRACE_DFEAS, _TRACE_OBJECTIVE, _TRACE_GAP = 0.3, 3.0, 0.4
"""The trace term's share of the tolerance on dfeas; and on the objective, in tolerances or of the gap aimed at."""

_FEASIBLE = 1e-13
_DEFECT = 0.01
"""What a direction may add to dfeas, as a fraction of the tolerance."""

_JAMMED = 0.6
"""Once the factor needs higher precision, a shorter step than this is put down to rounding errors in dX."""

_ROUNDING = 4e-16


def predict_and_correct(state: State, newton: Newton, settings: Settings) -> None:
    measures, tolerance = state.measures, settings.tolerance
    accuracy = _DEFECT * max(tolerance, 0.1 * measures.dfeas) * state.b_scale
    newton.factorise()
    while True:
        if measures.pfeas > _FEASIBLE:
            state.aim(0.0)
        sigma, progress = _centring(state, newton.estimate(_dual_residual(state, _trace_weight(state, settings, 0.0))))
        gap = max(sigma * state.sums.gap, min(_GAP_FLOOR * tolerance * measures.scale, state.sums.gap))
        state.aim(gap / max(state.order, 1), second_order=1.0)
        weight = _trace_weight(state, settings, gap)
        wanted = _dual_residual(state, weight) * (1 - _restraint(state) * sigma)
        reach, defect = newton.complete(wanted, accuracy)
        jammed = newton.is_strained and reach.dual < _JAMMED
        if (defect <= accuracy and not jammed) or not newton.sharpen():
            break
    state.trace_weight = weight
    state.step(*_lengths(reach, _FRACTION + _FRACTION_BONUS * progress))


def step_to_centre(state: State, newton: Newton, mu: float) -> tuple[float, float]:
    """A Newton step towards XS = μI, with A(X) = b as exactly as rounding allows. Returns the two step lengths.

    A step that the cone would cut short gets Mehrotra's correction, in proportion to its length, if that lengthens it.
    """
    wanted = state.sdp.b - state.paired
    accuracy = _ROUNDING * float(np.linalg.norm(state.paired) + np.linalg.norm(wanted))
    newton.factorise()
    while True:
        state.aim(mu)
        reach, defect = newton.complete(wanted, accuracy)
        if defect <= 10 * accuracy and (length := min(_lengths(reach, 1.0))) < 1:
            for weight in (length, 0.0):
                state.aim(mu, second_order=weight)
                reach, defect = newton.complete(wanted, accuracy)
                if min(_lengths(reach, 1.0)) > length:
                    break
        if defect <= 10 * accuracy or not newton.sharpen():
            break
    lengths = _lengths(reach, _FRACTION)
    state.step(*lengths)
    return lengths


def _lengths(reach: Reach, fraction: float) -> tuple[float, float]:
    return min(1.0, fraction * reach.dual), min(1.0, fraction * reach.primal)


def _centring(state: State, predicted: Reach) -> tuple[float, float]:
    """The fraction σ of the gap to aim at, by SDPT3's rule, and the predictor's shorter step."""
    dual, primal = _lengths(predicted, 1.0)
    change = dual * predicted.dx_s + primal * predicted.x_ds + dual * primal * predicted.dx_ds
    ratio = 1 + change / state.sums.gap if state.sums.gap > 0 else 0.0
    progress = min(dual, primal)
    return min(1.0, max(0.0, ratio)) ** max(2.0, 3 * progress**2), progress


def _dual_residual(state: State, trace_weight: float) -> Floats:
    """b + δ·A(I) − A(X) − Eᵀλ. With δ > 0 there is an interior X even if the highest moments are free."""
    residual = state.sdp.b - state.paired
    residual += trace_weight * state.traces
    return residual


def _trace_weight(state: State, settings: Settings, gap: float) -> float:
    """δ. It never grows: a larger one shrinks trace(S), which would allow a larger one still, at a step each time."""
    if not settings.trace_term or not state.traces_norm:
        return 0.0
    in_objective = max(_TRACE_OBJECTIVE * settings.tolerance * state.measures.scale, _TRACE_GAP * gap)
    in_dfeas = _TRACE_DFEAS * settings.tolerance * state.b_scale
    return min(in_dfeas / state.traces_norm, in_objective / state.sums.trace_s, state.trace_weight)


def _restraint(state: State) -> float:
    """1 to lower the dual residual only as fast as the gap, 0 to remove it at once.

    The residual holds free moments down, and they grow when it falls faster than the gap. They need to grow only
    while it weighs as much as the gap does, which shows in the dual objective coming up to the primal one.
    """
    lead = state.measures.objective - state.measures.dual_objective
    return min(1.0, max(0.0, 2 * (lead / state.sums.gap - 0.1))) if state.sums.gap > 0 else 0.0
