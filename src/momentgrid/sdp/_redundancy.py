"""Equalities that follow from others, and moments that others can stand in for."""

import numpy as np

from momentgrid._arrays import Flags, Floats
from momentgrid.sdp._problem import SDP, Iterate
from momentgrid.sdp._results import SDPStatus
from momentgrid.sdp._schur_system import SchurSystem
from momentgrid.sdp._state import State

_CONTRADICTION = 1e-7
"""Relative to the data. A smaller mismatch among dependent rows is put down to rounding."""


def remove_redundancy(state: State, system: SchurSystem) -> None:
    """Leave them out of the Newton system. If there are any, its factor is then the one that the tests below need."""
    identities = state.matrices._replace(Z=state.matrices.X)
    if len(state.sdp.e) or not (
        _stand_alone(state.sdp) or system.factorise(identities, 1.0, precise=False, persist=False)
    ):
        system.drop_dependent(identities)
    if system.dependent.any():
        system.factorise(identities, 1.0, precise=True, persist=True)


def _stand_alone(sdp: SDP) -> bool:
    """Whether each moment has an entry of some block to itself, as in a moment matrix. None is then redundant."""
    alone = np.zeros(len(sdp.b) + 1, bool)
    for group in sdp.groups:
        _, place, sharers = np.unique(group.rows * group.size + group.columns, return_inverse=True, return_counts=True)
        own = (sharers[place] == 1) & group.values.all(axis=0)
        alone[group.moments[:, np.unique(group.slots[own])]] = True
    return bool(alone[:-1].all())


def wrongly_removed(sdp: SDP, system: SchurSystem) -> Flags:
    """The rows that were left out and do not follow from the others: a solution of those violates them."""
    m = len(sdp.b)
    if not system.dependent[m:].any():
        return system.dependent[m:]
    target = np.random.default_rng(0).standard_normal(m)
    found = system.solve(np.concatenate([np.zeros(m), sdp.E @ target, [0.0]]))[:m]
    violated = abs(sdp.E @ (found - target)) > _CONTRADICTION * (abs(sdp.E) @ (abs(found) + abs(target)))
    return violated & system.dependent[m:]


def contradiction(sdp: SDP, system: SchurSystem) -> tuple[SDPStatus, Iterate] | None:
    """If the right sides of what was left out contradict the rest, the ray that shows it."""
    m = len(sdp.b)
    if not system.dependent.any():
        return None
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
