"""The current iterate and search direction, in packed memory, and the passes that change them."""

import math
from typing import NamedTuple

import numpy as np

from momentgrid._arrays import Floats
from momentgrid.sdp._kernels import sweeps
from momentgrid.sdp._kernels.dense import padded
from momentgrid.sdp._kernels.records import Layout, Matrices, Share
from momentgrid.sdp._kernels.simd import LANES, aligned_zeros
from momentgrid.sdp._layout import fill_with_identity, pack, packed_length, unpack
from momentgrid.sdp._measures import Measures
from momentgrid.sdp._problem import SDP, Iterate
from momentgrid.sdp._team import Team


class Sums(NamedTuple):
    """Over all blocks of the iterate."""

    residual: float
    """‖A(y) + C − S‖²."""
    gap: float
    trace_x: float
    trace_s: float
    indefinite_x: float
    indefinite_s: float


class Reach(NamedTuple):
    """How far the direction can be followed inside the cone, and the products that give ⟨X, S⟩ along it."""

    dual: float
    primal: float
    dx_s: float
    x_ds: float
    dx_ds: float


class State:
    """``point`` is (y, −λ, 1) and ``direction`` is (dy, −dλ, 0). It starts at X = I, S = 0 and y = 0."""

    sums: Sums
    measures: Measures
    kept_measures: Measures
    is_cold = False
    paired: Floats
    """A(X) + Eᵀλ."""
    trace_weight = math.inf
    """The δ of the last step's trace term."""
    precise = False
    """Whether the products that make up dX are formed in double-double precision."""

    def __init__(self, sdp: SDP, layout: Layout, team: Team) -> None:
        self.sdp, self._layout, self._team = sdp, layout, team
        self._m, self._transposed = len(sdp.b), sdp.E.T
        self.order = sum(group.count * group.size for group in sdp.groups)
        self.matrices = Matrices(*(aligned_zeros(packed_length(sdp)) for _ in Matrices._fields))
        self._spare = aligned_zeros(packed_length(sdp)), aligned_zeros(packed_length(sdp))
        self.point = np.append(np.zeros(len(sdp.b) + len(sdp.e)), 1.0)
        self.direction = np.zeros(len(self.point))
        self._shares = _shares(layout, team.size, len(self.point))
        self._kept = self.point, self.matrices.X, self.matrices.S
        self._kept_is_current = False

        self.b_scale, self.c_scale = 1 + float(np.linalg.norm(sdp.b)), 1.0
        fill_with_identity(sdp, self.matrices.X, 1.0)
        self.step(0.0, 0.0)
        self.c_scale = 1 + self.measures.pfeas
        self.traces = self.paired
        """A(I)."""
        self.traces_norm = float(np.linalg.norm(self.traces))

    @property
    def y(self) -> Floats:
        return self.point[: self._m]

    @property
    def mu(self) -> float:
        return self.sums.gap / max(self.order, 1)

    @property
    def is_interior(self) -> bool:
        return not (self.sums.indefinite_x or self.sums.indefinite_s) and math.isfinite(self.measures.largest)

    def start_at(self, iterate: Iterate) -> None:
        pack(self.sdp, iterate.X, self.matrices.X)
        pack(self.sdp, iterate.S, self.matrices.S)
        self.point = np.concatenate([iterate.y, -iterate.multipliers, [1.0]])
        self.shift(0.0, 0.0)

    def start_at_identities(self, x_scale: float, s_scale: float) -> None:
        self.matrices.X[:] = self.matrices.S[:] = 0.0
        self.point = np.append(np.zeros(len(self.point) - 1), 1.0)
        self.shift(x_scale, s_scale)
        self.is_cold = True

    def shift(self, x_shift: float, s_shift: float) -> None:
        """Add multiples of the identity."""
        fill_with_identity(self.sdp, self.matrices.dX, x_shift)
        fill_with_identity(self.sdp, self.matrices.dS, s_shift)
        self.direction = np.zeros(len(self.point))
        self.step(1.0, 1.0)

    def step(self, dual: float, primal: float) -> None:
        """Move along the direction. The next one begins as dX = −X, dS = A(y) + C − S and dy = 0."""
        sdp, m, old = self.sdp, self._m, self.matrices
        if self._kept_is_current:
            self.matrices, self._spare = old._replace(X=self._spare[0], S=self._spare[1]), (old.X, old.S)
            self._kept_is_current = False
        new, point = self.matrices, self.direction
        point[:m] *= primal
        point[m:] *= dual
        point += self.point
        self.point, self.direction = point, np.zeros(len(point))
        parts = self._team.map(
            lambda share: sweeps.advance(self._layout, old, new, share, point, dual, primal), self._shares
        )
        self.sums = Sums(*map(sum, zip(*parts, strict=True)))

        paired = self._collect().copy()
        self._paired_direction = -paired[:m]
        self.paired, self._equality_residual = paired[:m], sdp.e
        if len(sdp.e):
            self.paired -= self._transposed @ point[m:-1]
            self._equality_residual = sdp.e - sdp.E @ self.y
        objective, dual_objective = float(sdp.b @ self.y), float(-sdp.e @ point[m:-1] - paired[-1])
        self.measures = Measures(
            pfeas=math.sqrt(self.sums.residual + 2 * self._equality_residual @ self._equality_residual) / self.c_scale,
            dfeas=float(np.linalg.norm(self.paired - sdp.b)) / self.b_scale,
            gap=abs(self.sums.gap) / (1 + abs(objective) + abs(dual_objective)),
            objective=objective,
            dual_objective=dual_objective,
        )

    def aim(self, target: float, second_order: float = 0.0) -> None:
        """Make dX follow from dS and XS = target·I, with this much of the present product dX·dS."""
        self._team.map(
            lambda share: sweeps.aim(
                self._layout, self.matrices, share, float(target), float(second_order), self.precise
            ),
            self._shares,
        )
        self._paired_direction = self._collect()[: self._m]

    def correct(self, change: Floats) -> Reach:
        """Add to the direction, and keep dX and dS in step with it."""
        self.direction += change
        parts = self._team.map(
            lambda share: sweeps.correct(self._layout, self.matrices, share, change, self.precise), self._shares
        )
        self._paired_direction = self._collect()[: self._m]
        dual, primal, *products = zip(*parts, strict=True)
        return Reach(min(dual), min(primal), *map(sum, products))

    def defect(self, wanted: Floats) -> Floats:
        """What the direction misses of A(dX) + Eᵀdλ = wanted and of E(y + dy) = e, as a vector over the nodes."""
        m, defect = self._m, np.empty(len(self.point))
        np.subtract(self._paired_direction, wanted, out=defect[:m])
        if len(self.sdp.e):
            defect[:m] -= self._transposed @ self.direction[m:-1]
            defect[m:-1] = self._equality_residual - self.sdp.E @ self.direction[:m]
        defect[-1] = 0.0
        return defect

    def _collect(self) -> Floats:
        total = self._shares[0].paired
        for share in self._shares[1:]:
            total += share.paired
        return total

    def keep(self) -> None:
        """Remember this iterate. Nothing is copied: the next step goes to other memory."""
        self._kept, self._kept_is_current = (self.point, self.matrices.X, self.matrices.S), True
        self.kept_measures = self.measures

    def finish(self) -> Iterate:
        """The iterate that was kept. The rest of the memory is given up first."""
        del self.matrices, self._spare, self._shares
        point, X, S = self._kept
        return Iterate(point[: self._m], unpack(self.sdp, X), unpack(self.sdp, S), -point[self._m : -1])


def _shares(layout: Layout, threads: int, length: int) -> list[Share]:
    """Runs of packs of about equal cost."""
    orders = layout.packs["order"]
    costs = (orders + 4.0) ** 3
    cuts = np.searchsorted(np.cumsum(costs) - costs / 2, np.arange(1, threads) * costs.sum() / threads)
    bounds = sorted({0, *cuts.tolist(), len(orders)})
    shares = []
    for first, last in zip(bounds, bounds[1:] or [0], strict=False):
        square = LANES * padded(int(orders[first:last].max(initial=0))) ** 2
        shares.append(Share(first, last, aligned_zeros(sweeps.SCRATCH_SQUARES * square), np.zeros(length)))
    return shares
