"""Turn an approximate SDP solution into a certificate that the checker accepts."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._model import Program
from momentgrid._proof import Certificate, fingerprint
from momentgrid._proof.box import proved_box
from momentgrid._proof.certificate import Rejected
from momentgrid._proof.check import bound_of_squares
from momentgrid._proof.enclosures import Interval
from momentgrid._recover.certify_mend import mend
from momentgrid._recover.certify_terms import draft
from momentgrid._relax import Relaxation
from momentgrid.sdp import SDP, Iterate, SDPStatus, Settings, center

_CLOSE = 2e-7
"""A bound this near the best that can be hoped for, relatively, is not worth improving."""
_CENTRING_STEPS = 12


def certify_squares(program: Program) -> Certificate | None:
    """The bound that a sum of squares has for free."""
    try:
        return Certificate(fingerprint(program.problem), program.n, bound_of_squares(program), method="squares")
    except Rejected:
        return None


def certify_bound(
    relaxation: Relaxation,
    iterate: Iterate,
    points: Iterable[Floats] = (),
    *,
    reach: Interval | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> Certificate | None:
    """The best bound that can be proved from this iterate, or None if rounding cannot be accounted for.

    `reach` is the box of reachable states, if the relaxation was built on it.
    """
    program = relaxation.program
    values = [program.objective_value(x) for x in points if program.is_feasible(x)]
    hope = min([relaxation.objective_offset + relaxation.objective_scale * (relaxation.cost @ iterate.y), *values])
    enough, box = hope - _CLOSE * (1 + abs(hope)), reach or proved_box(program)

    def attempt(source: Iterate) -> Certificate | None:
        return mend(program, draft(relaxation, source, box, use_reach=reach is not None), box, enough)

    first = attempt(iterate)
    if (first and first.bound >= enough) or stop():
        return first
    centred = _feasible(replace(relaxation.sdp, b=relaxation.cost), iterate, stop)
    found = [certificate for certificate in (first, centred and attempt(centred)) if certificate]
    return max(found, key=lambda certificate: certificate.bound, default=None)


def certify_infeasible(
    relaxation: Relaxation, ray: Iterate, *, reach: Interval | None = None, stop: Callable[[], bool] = lambda: False
) -> Certificate | None:
    """A proof that no point is feasible, from the SDP solver's ray, or None."""
    program, sdp = relaxation.program, relaxation.sdp
    box = reach or proved_box(program)

    def attempt(source: Iterate) -> Certificate | None:
        claim = replace(draft(relaxation, source, box, use_reach=reach is not None), bound=math.inf)
        return mend(program, claim, box, enough=math.ulp(0.0))

    if certificate := certify_empty(program, reach) or attempt(ray):
        return certificate
    # With no cost and S = X⁻¹, a step of centring projects the ray onto A(X) + Eᵀλ = 0 in the metric of X.
    try:
        inverses = tuple(np.linalg.inv(blocks) for blocks in ray.X)
    except np.linalg.LinAlgError:
        return None
    start = Iterate(0 * ray.y, ray.X, tuple(S + S.transpose(0, 2, 1) for S in inverses), ray.multipliers)
    centred = None if stop() else _feasible(_homogeneous(sdp), start, stop)
    return centred and attempt(centred)


def certify_empty(program: Program, reach: Interval | None = None) -> Certificate | None:
    """A proof of infeasibility that needs no SDP: the bounds that the relations imply contradict each other."""
    box, zeros = reach or proved_box(program), np.zeros(program.size)
    if not (box.lower > box.upper).any():
        return None
    vectors = {"center": zeros, "radius": zeros + 1, "lower": zeros, "upper": zeros}
    return Certificate(fingerprint(program.problem), program.n, math.inf, use_reach=reach is not None, **vectors)


def _feasible(sdp: SDP, start: Iterate, stop: Callable[[], bool]) -> Iterate | None:
    """A nearby iterate whose X is positive definite and satisfies its equations to rounding error."""
    result = center(sdp, start, Settings(max_iterations=_CENTRING_STEPS), lambda *_: stop())
    return result.iterate if result.status is SDPStatus.SOLVED else None


def _homogeneous(sdp: SDP) -> SDP:
    """The same SDP with b, C and e all zero."""
    groups = (replace(group, values=group.values * (group.moments >= 0)[:, group.slots]) for group in sdp.groups)
    return SDP(0 * sdp.b, tuple(groups), sdp.E, 0 * sdp.e)
