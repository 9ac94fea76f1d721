"""Finding a strictly feasible X near a given one, by Newton steps towards XS = μI at a fixed μ."""

import numpy as np

from momentgrid.sdp._measures import measure
from momentgrid.sdp._newton import Newton
from momentgrid.sdp._problem import SDP, Iterate
from momentgrid.sdp._redundancy import remove_redundancy
from momentgrid.sdp._results import Monitor, SDPResult, SDPStatus, Settings
from momentgrid.sdp._start import check_shapes, shift_inside, start_cold
from momentgrid.sdp._state import State
from momentgrid.sdp._workspace import workspace

_FRACTION = 0.9
"""Of the way to the boundary."""

_ROUNDING = 4e-16
_JAMMED = 1e-4


def center(
    sdp: SDP, start: Iterate | None = None, settings: Settings | None = None, monitor: Monitor | None = None
) -> SDPResult:
    """Stop when X takes a whole step: it is then positive definite, and satisfies its equations to rounding.

    μ stays that of the start, which is shifted only if it is not inside the cone. The last iterate is returned.
    """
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
        history = [state.measures]
        shift_inside(state, settings.shift or 0.0)
        newton, mu, end = Newton(state, system, settings.fallback), state.mu, state.measures
        state.keep()
        status = SDPStatus.ITERATION_LIMIT
        for iteration in range(settings.max_iterations):
            if monitor is not None and monitor(iteration, state.measures):
                status = SDPStatus.STOPPED
                break
            dual, primal = _take_step(state, newton, mu)
            history.append(state.measures)
            if not state.is_interior or max(dual, primal) < _JAMMED:
                status = SDPStatus.STALLED
                break
            end = state.measures
            state.keep()
            if dual == 1.0:
                status = SDPStatus.SOLVED if end.dfeas <= settings.tolerance else SDPStatus.STALLED
                break
        condition, fallback_iterations = system.condition, newton.fallback_iterations
    del system, newton  # their memory is needed for the iterate
    return SDPResult(
        status=status,
        iterate=state.finish(),
        start=history[0],
        end=end,
        history=tuple(history),
        iterations=len(history) - 1,
        condition=condition,
        fallback_iterations=fallback_iterations,
    )


def _take_step(state: State, newton: Newton, mu: float) -> tuple[float, float]:
    wanted = state.sdp.b - state.paired
    accuracy = _ROUNDING * float(np.linalg.norm(state.paired) + np.linalg.norm(wanted))
    newton.factorise()
    state.aim(mu)
    reach, defect = newton.complete(wanted, accuracy)
    if not defect <= 10 * accuracy and newton.sharpen():
        state.shift(0.0, 0.0)
        return _take_step(state, newton, mu)
    steps = min(1.0, _FRACTION * reach.dual), min(1.0, _FRACTION * reach.primal)
    state.step(*steps)
    return steps
