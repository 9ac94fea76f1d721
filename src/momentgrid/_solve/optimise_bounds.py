"""What a solved relaxation says about the minimum, and how far that can be trusted."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._relax import Relaxation
from momentgrid._solve.outcome import OPTIMALITY
from momentgrid.sdp import SDPResult, SDPStatus

_USABLE = 1e-5
"""With a larger measure than this, the iterate's moments say too little of where the minimiser is."""
_MOST_HIDDEN = 1e-3
"""If the dual residual hides more than this share of the bound, the moments are on their way to infinity."""
_FINEST_SHARE = 1e-5
_FAR = 1e3
"""An unverified ray must rule out the points within this many radii of the centre."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A relaxation and how far its SDP got."""

    relaxation: Relaxation
    result: SDPResult

    @property
    def is_infeasible(self) -> bool:
        return self.result.status is SDPStatus.INFEASIBLE

    @property
    def is_unbounded(self) -> bool:
        return self.result.status is SDPStatus.UNBOUNDED

    @property
    def has_moments(self) -> bool:
        return not self.is_infeasible and not self.is_unbounded and bool(np.isfinite(self.result.iterate.y).all())

    def is_empty(self) -> bool:
        """Whether the ray outweighs its own residual on the whole box, or far out where there is none. Not verified."""
        relaxation, ray = self.relaxation, self.result.iterate
        if not self.is_infeasible:
            return False
        sdp, corner = relaxation.sdp, relaxation.center + np.minimum(self._reach, _FAR * relaxation.radius)
        paired, constant = sdp.pair(ray.X)
        hidden = np.abs(paired + sdp.E.T @ ray.multipliers) @ relaxation.moments_of(corner)
        return bool(sdp.e @ ray.multipliers - constant > hidden)

    @cached_property
    def bound_on_box(self) -> float:
        """The bound with each residual charged at its largest on the box, which holds however rough the iterate is."""
        relaxation = self.relaxation
        if not self.has_moments or not is_boxed(relaxation):
            return -np.inf
        return relaxation.bound(self.result.iterate, [relaxation.center + self._reach])

    def bound(self, points: Iterable[Floats]) -> float:
        """Not verified. Minus infinity if the iterate says nothing."""
        if not self.has_moments or not self.result.end.largest <= _USABLE:
            return self.bound_on_box
        bound = self.relaxation.bound(self.result.iterate, points)
        dual = self._unscaled(self.result.end.dual_objective)
        hidden = dual - bound - abs(self._unscaled(self.result.end.objective) - self.primal)
        return bound if hidden <= _MOST_HIDDEN * (1 + abs(bound)) else self.bound_on_box

    @cached_property
    def primal(self) -> float:
        """The objective's mean under the moments."""
        return self.relaxation.value_at(self.result.iterate.y)

    def might_reach(self, value: float) -> bool:
        """Whether a more accurate solve of the same relaxation could raise the bound to `value`."""
        if not self.has_moments or not np.isfinite(value):
            return False
        end = self.result.end
        error = self.relaxation.objective_scale * end.scale * (end.largest + end.objective_gap)
        error += abs(self.primal - self.relaxation.bound(self.result.iterate))
        return self.primal + 10 * error >= value - OPTIMALITY * (1 + abs(value))

    @property
    def _reach(self) -> Floats:
        relaxation = self.relaxation
        return np.maximum(relaxation.upper - relaxation.center, relaxation.center - relaxation.lower)

    def _unscaled(self, value: float) -> float:
        return float(self.relaxation.objective_offset + self.relaxation.objective_scale * value)


def is_boxed(relaxation: Relaxation) -> bool:
    return bool(np.isfinite(relaxation.upper - relaxation.lower).all())


def tolerance_for(relaxation: Relaxation, value: float, tolerance: float) -> float:
    """The tolerance on the scaled SDP that amounts to `tolerance` on an objective near `value`, in its own units."""
    if not np.isfinite(value):
        return tolerance
    size = relaxation.objective_scale + 2 * abs(value - relaxation.objective_offset)
    return tolerance * float(np.clip((1 + abs(value)) / size, _FINEST_SHARE, 1.0))
