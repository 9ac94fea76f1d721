"""Where the interior-point method begins."""

import math

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._errors import InputError
from momentgrid.sdp._problem import SDP, Iterate
from momentgrid.sdp._state import State

_X_SHIFT, _S_SHIFT = 0.02, 0.1
"""A given start is shifted by these fractions of its largest relative error, times each side's mean eigenvalue."""

_FAR = 0.3
_LEAST_SHIFT = 1e-15
_SHIFT_TRIES = 24
_LEAST_COLD = 10.0


def check_shapes(sdp: SDP, start: Iterate) -> None:
    blocks = [(group.count, group.size, group.size) for group in sdp.groups]
    for name, wanted, given in (
        ("y", (len(sdp.b),), np.shape(start.y)),
        ("multipliers", (len(sdp.e),), np.shape(start.multipliers)),
        ("X", blocks, [np.shape(stack) for stack in start.X]),
        ("S", blocks, [np.shape(stack) for stack in start.S]),
    ):
        if wanted != given:
            raise InputError(f"The start's {name} should have the shape {wanted}, and has {given}.")


def start_cold(state: State) -> None:
    """Multiples of the identity that are meant to exceed the solution, much as in SDPT3."""
    sdp, norms = state.sdp, _coefficient_norms(state.sdp)
    size, blocks = max((group.size for group in sdp.groups), default=1), sum(group.count for group in sdp.groups)
    x_scale = math.sqrt(size) * float(np.max((1 + np.abs(sdp.b)) / (1 + norms), initial=0.0))
    s_scale = max(float(norms.max(initial=0.0)), state.c_scale / math.sqrt(blocks or 1))
    state.start_at_identities(max(_LEAST_COLD, x_scale), max(_LEAST_COLD, s_scale))


def _coefficient_norms(sdp: SDP) -> Floats:
    """‖A_α‖ for each moment."""
    squares = np.zeros(len(sdp.b) + 1)
    for group in sdp.groups:
        entries = np.where(group.rows == group.columns, 1.0, 2.0) * group.values**2
        slots = np.zeros((group.moments.shape[1], len(entries)))
        np.add.at(slots, group.slots, entries.T)
        weights = np.broadcast_to(slots.T, group.moments.shape)
        squares += np.bincount(group.moments.ravel() + 1, weights.ravel(), len(squares))
    return np.sqrt(squares[1:])


def shift_inside(state: State, shift: float | None) -> None:
    """Move a given start away from the boundary, and further if it is still outside the cone.

    With too small a shift the first steps jam; with too large a one, the start is forgotten.
    """
    x_shift, s_shift = _natural_shifts(state) if shift is None else (float(shift), float(shift))
    if x_shift or s_shift:
        state.shift(x_shift, s_shift)
    x_shift, s_shift = x_shift or _LEAST_SHIFT, s_shift or _LEAST_SHIFT
    for _ in range(_SHIFT_TRIES):
        if state.is_interior:
            return
        x_shift, s_shift = 10 * x_shift, 10 * s_shift
        state.shift(x_shift if state.sums.indefinite_x else 0.0, s_shift if state.sums.indefinite_s else 0.0)
    start_cold(state)


def _natural_shifts(state: State) -> tuple[float, float]:
    order, measures = max(state.order, 1), state.measures
    x_mean, s_mean = (trace / order if trace > 0 else 1.0 for trace in (state.sums.trace_x, state.sums.trace_s))
    error = max(
        measures.dfeas * state.b_scale / math.sqrt(order) / x_mean,
        measures.pfeas * state.c_scale / math.sqrt(order) / s_mean,
        abs(state.mu) / x_mean / s_mean,
    )
    if error > _FAR:  # too far off to be worth staying close to
        return error * x_mean, error * s_mean
    return _X_SHIFT * error * x_mean, _S_SHIFT * error * s_mean
