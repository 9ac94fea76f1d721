"""The infeasible primal-dual interior-point method: Mehrotra's predictor and corrector with the HKM direction."""

import math

import numpy as np

from momentgrid._arrays import Floats
from momentgrid.sdp._measures import Measures, measure
from momentgrid.sdp._newton import Newton
from momentgrid.sdp._problem import SDP, Iterate
from momentgrid.sdp._redundancy import remove_redundancy
from momentgrid.sdp._results import Monitor, SDPResult, SDPStatus, Settings
from momentgrid.sdp._start import check_shapes, shift_inside, start_cold
from momentgrid.sdp._state import Reach, State
from momentgrid.sdp._workspace import workspace

_OBJECTIVE_GAP = 30.0
"""The objectives must come within this many tolerances of each other before the method stops of its own accord."""

_TRACE_SHARE = 0.3
_GAP_FLOOR = 0.2
_RAY = 1e8
_PATIENCE = 12


def solve_sdp(
    sdp: SDP, start: Iterate | None = None, settings: Settings | None = None, monitor: Monitor | None = None
) -> SDPResult:
    """Solve an SDP from any start, or from a cold one. Numerical trouble gives a status, never an exception."""
    settings = settings or Settings()
    if start is not None:
        check_shapes(sdp, start)
    with workspace(sdp, settings) as (state, system):
        if contradiction := remove_redundancy(state, system):
            status, ray = contradiction
            return SDPResult(status=status, iterate=ray, start=measure(sdp, ray), end=measure(sdp, ray))
        if start is None:
            start_cold(state)
        else:
            state.start_at(start)
        first = state.measures
        if start is not None and not (state.is_interior and _merit(first) <= settings.tolerance):
            shift_inside(state, settings.shift)
        newton = Newton(state, system, settings.fallback)
        status, best, history = _iterate(state, newton, settings, monitor)
        condition, fallback_iterations = system.condition, newton.fallback_iterations
    del system, newton  # their memory is needed for the iterate
    return SDPResult(
        status=SDPStatus.SOLVED if best.largest <= settings.tolerance else status,
        iterate=state.finish(),
        start=first,
        end=best,
        history=tuple(history),
        iterations=len(history) - 1,
        condition=condition,
        fallback_iterations=fallback_iterations,
    )


def _iterate(
    state: State, newton: Newton, settings: Settings, monitor: Monitor | None
) -> tuple[SDPStatus, Measures, list[Measures]]:
    history, best = [state.measures], state.measures
    state.keep()
    while not (status := _verdict(state, history, settings, monitor)):
        _take_step(state, newton, settings)
        history.append(state.measures)
        if state.is_interior and _rank(state.measures, settings) < _rank(best, settings):
            best = state.measures
            state.keep()
    if status in (SDPStatus.INFEASIBLE, SDPStatus.UNBOUNDED):
        best = state.measures
        state.keep()
    return status, best, history


def _take_step(state: State, newton: Newton, settings: Settings) -> None:
    measures, tolerance = state.measures, settings.tolerance
    wanted = _dual_goal(state, settings) - state.paired
    accuracy = 0.1 * max(tolerance, 0.1 * measures.dfeas) * state.b_scale
    newton.factorise()
    if measures.pfeas > 1e-13:
        state.aim(0.0)
    predicted = newton.estimate(wanted)
    dual, primal = min(1.0, predicted.dual), min(1.0, predicted.primal)
    ratio = _gap_after(state, predicted, dual, primal) / state.sums.gap if state.order else 0.0
    sigma = min(1.0, max(ratio, 0.0) ** max(1.0, 3 * min(dual, primal) ** 2))
    floor = _GAP_FLOOR * tolerance * measures.scale / max(state.order, 1)
    state.aim(max(sigma * state.mu, min(floor, state.mu)), 1.0)
    reach, defect = newton.complete(wanted, accuracy)
    if not defect <= accuracy and newton.sharpen():
        state.shift(0.0, 0.0)
        return _take_step(state, newton, settings)
    fraction = 0.9 + 0.09 * min(dual, primal)
    state.step(min(1.0, fraction * reach.dual), min(1.0, fraction * reach.primal))


def _gap_after(state: State, reach: Reach, dual: float, primal: float) -> float:
    return state.sums.gap + dual * reach.dx_s + primal * reach.x_ds + dual * primal * reach.dx_ds


def _dual_goal(state: State, settings: Settings) -> Floats:
    """b + δ·A(I), where δ takes only a share of the tolerance on dfeas and on the gap between the objectives."""
    size = float(np.linalg.norm(state.traces))
    if not settings.trace_term or not size:
        return state.sdp.b
    share = _TRACE_SHARE * settings.tolerance
    allowed = max(10 * share * state.measures.scale, state.sums.gap)
    return state.sdp.b + min(share * state.b_scale / size, allowed / state.sums.trace_s) * state.traces


def _merit(measures: Measures) -> float:
    return max(measures.largest, measures.objective_gap / _OBJECTIVE_GAP)


def _rank(measures: Measures, settings: Settings) -> tuple[bool, float]:
    return measures.largest > settings.tolerance, _merit(measures)


def _verdict(state: State, history: list[Measures], settings: Settings, monitor: Monitor | None) -> SDPStatus | None:
    measures, iteration = state.measures, len(history) - 1
    stop = monitor is not None and monitor(iteration, measures)
    if not state.is_interior:
        return SDPStatus.STALLED
    if _merit(measures) <= settings.tolerance:
        return SDPStatus.SOLVED
    # A ray must rule out every point far beyond the size of the other side's iterate.
    if measures.dual_objective > np.linalg.norm(state.paired) * max(_RAY, 1e3 * float(np.linalg.norm(state.y))):
        return SDPStatus.INFEASIBLE
    if -measures.objective > state.c_scale * (1 + measures.pfeas) * max(_RAY, 1e3 * state.sums.trace_x):
        return SDPStatus.UNBOUNDED
    if stop:
        return SDPStatus.STOPPED
    if iteration >= settings.max_iterations:
        return SDPStatus.ITERATION_LIMIT
    return SDPStatus.STALLED if _has_stalled(history, settings.tolerance) else None


def _has_stalled(history: list[Measures], tolerance: float) -> bool:
    """Whether no error that matters has fallen for a while, and no objective is on its way to infinity."""
    if len(history) <= _PATIENCE:
        return False
    errors = np.array([(m.pfeas, m.dfeas, m.gap, m.gap * m.scale, m.objective_gap) for m in history]).clip(tolerance)
    improved = errors[-_PATIENCE:].min(axis=0) < 0.7 * errors[:-_PATIENCE].min(axis=0)
    return not improved.any() and not math.inf > history[-1].scale > 10 * history[-_PATIENCE].scale
