"""Where the interior-point method begins."""

import math

import numpy as np

from momentgrid._errors import InputError
from momentgrid.sdp._problem import SDP, Iterate
from momentgrid.sdp._state import State

_SHIFT = 1e-4
_SHIFT_TRIES = 24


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
    """Multiples of the identity, meant to exceed the solution."""
    sdp = state.sdp
    squares, size = np.zeros(len(sdp.b) + 1), max((group.size for group in sdp.groups), default=1)
    for group in sdp.groups:
        weights = np.where(group.rows == group.columns, 1.0, 2.0) * group.values**2
        by_slot = np.zeros((group.moments.shape[1], len(weights)))
        np.add.at(by_slot, group.slots, weights.T)
        squares += np.bincount(
            group.moments.ravel() + 1, np.broadcast_to(by_slot.T, group.moments.shape).ravel(), len(squares)
        )
    norms = np.sqrt(squares[1:])
    x_scale = max(10.0, math.sqrt(size) * float(np.max((1 + np.abs(sdp.b)) / (1 + norms), initial=0.0)))
    s_scale = max(10.0, float(norms.max(initial=0.0)), state.c_scale / math.sqrt(sum(g.count for g in sdp.groups) or 1))
    state.start_at_identities(x_scale, s_scale)


def shift_inside(state: State, shift: float | None) -> None:
    """Move a given start away from the boundary, and further if it is still not inside the cone."""
    x_shift = s_shift = _SHIFT if shift is None else shift
    if x_shift:
        state.shift(x_shift, s_shift)
    x_shift = s_shift = x_shift or 1e-14
    for _ in range(_SHIFT_TRIES):
        if state.is_interior:
            return
        x_shift *= 10 if state.sums.indefinite_x else 1
        s_shift *= 10 if state.sums.indefinite_s else 1
        state.shift(x_shift * bool(state.sums.indefinite_x), s_shift * bool(state.sums.indefinite_s))
    start_cold(state)
