"""Equalities that follow from others, and moments that others can stand in for."""

import numpy as np

from momentgrid._arrays import Floats
from momentgrid.sdp._problem import SDP, Iterate
from momentgrid.sdp._results import SDPStatus
from momentgrid.sdp._schur_system import SchurSystem
from momentgrid.sdp._state import State

_CONTRADICTION = 1e-7
"""Relative to the data. A smaller mismatch among dependent rows is put down to rounding."""


def remove_redundancy(state: State, system: SchurSystem) -> tuple[SDPStatus, Iterate] | None:
    """Leave them out of the Newton system. If their right sides contradict the rest, return the ray that shows it."""
    sdp, m = state.sdp, len(state.sdp.b)
    identities = state.matrices._replace(Z=state.matrices.X)
    if not len(sdp.e) and system.factorise(identities, 1.0, precise=False, persist=False):
        return None
    system.drop_dependent(identities)
    if not system.dependent.any():
        return None
    system.factorise(identities, 1.0, precise=True, persist=True)

    nothing = sdp.evaluate(np.zeros(m), 0.0)
    multipliers = _ray(sdp, system, np.concatenate([np.zeros(m), sdp.e]))[m:]
    if sdp.e @ multipliers > 1e8 * np.linalg.norm(sdp.E.T @ multipliers):
        return SDPStatus.INFEASIBLE, Iterate(np.zeros(m), nothing, nothing, multipliers)
    y = _ray(sdp, system, np.concatenate([-sdp.b, np.zeros(len(sdp.e))]))[:m]
    if -sdp.b @ y > 1e8 * sum(map(np.linalg.norm, (sdp.E @ y, *sdp.evaluate(y, 0.0)))):
        return SDPStatus.UNBOUNDED, Iterate(y, nothing, nothing, np.zeros(len(sdp.e)))
    return None


def _ray(sdp: SDP, system: SchurSystem, right_side: Floats) -> Floats:
    """A null vector of the Newton system with a positive product with the right side, or zero if it is consistent."""

    def apply(vector: Floats) -> Floats:
        y, multipliers = np.split(vector, [len(sdp.b)])
        return np.concatenate([sdp.pair(sdp.evaluate(y, 0.0))[0] + sdp.E.T @ multipliers, sdp.E @ y])

    def solve(vector: Floats) -> Floats:
        return system.solve(np.append(vector, 0.0))[:-1]

    solution = solve(right_side)
    mismatch = np.where(system.dependent, right_side - apply(solution), 0.0)
    if not np.linalg.norm(mismatch) > _CONTRADICTION * (
        np.linalg.norm(right_side) + np.linalg.norm(apply(abs(solution)))
    ):
        return np.zeros(len(right_side))
    ray = mismatch - solve(apply(mismatch))
    return (ray - solve(apply(ray))) / np.linalg.norm(mismatch)
