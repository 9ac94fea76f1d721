"""When the interior-point method stops, and which iterate is its best."""

import math

import numpy as np

from momentgrid.sdp._measures import Measures
from momentgrid.sdp._results import SDPStatus, Settings
from momentgrid.sdp._state import State

_OBJECTIVE_GAP = 30.0
"""The method goes on until the objectives are within this many tolerances of each other too."""

_RAY, _RAY_MARGIN = 1e8, 1e3
"""A ray must rule out all points up to this norm, and up to this multiple of the other side's iterate."""

_PATIENCE = 12


def error(measures: Measures) -> float:
    return max(measures.largest, measures.objective_gap / _OBJECTIVE_GAP)


def is_better(measures: Measures, other: Measures, tolerance: float) -> bool:
    return (measures.largest > tolerance, error(measures)) < (other.largest > tolerance, error(other))


def verdict(state: State, history: list[Measures], settings: Settings) -> SDPStatus | None:
    measures = state.measures
    if not state.is_interior:
        return SDPStatus.STALLED
    if error(measures) <= settings.tolerance:
        return SDPStatus.SOLVED
    if measures.dual_objective > _ray_length(np.linalg.norm(state.y)) * np.linalg.norm(state.paired):
        return SDPStatus.INFEASIBLE
    if -measures.objective > _ray_length(state.sums.trace_x) * state.c_scale * (1 + measures.pfeas):
        return SDPStatus.UNBOUNDED
    if len(history) > settings.max_iterations:
        return SDPStatus.ITERATION_LIMIT
    return SDPStatus.STALLED if _has_stalled(history, settings.tolerance) else None


def _ray_length(size: float | np.floating) -> float:
    return max(_RAY, _RAY_MARGIN * float(size))


def _has_stalled(history: list[Measures], tolerance: float) -> bool:
    """Whether no error that matters has fallen for a while, and no objective is on its way to infinity."""
    if len(history) <= _PATIENCE or tolerance < history[-1].gap < 0.7 * min(m.gap for m in history[:-_PATIENCE]):
        return False
    errors = np.array([(m.pfeas, m.dfeas, m.gap, m.gap * m.scale, m.objective_gap) for m in history]).clip(tolerance)
    improved = errors[-_PATIENCE:].min(axis=0) < 0.7 * errors[:-_PATIENCE].min(axis=0)
    return not improved.any() and not math.inf > history[-1].scale > 10 * history[-_PATIENCE].scale
