"""Starting points for Newton's method that need no relaxation, and the sizes of a problem's unknowns."""

import numpy as np

from momentgrid._arrays import Floats
from momentgrid._model import Program

_MODES = 6
"""Waves in one random function."""
_TRIAL_SIZES = np.logspace(-9, 9, 55)


def straight_line(program: Program) -> Floats:
    """Each function joins its given end values, or is constant if it has fewer than two, within its bounds."""
    values = {}
    for name, ends in _given_ends(program).items():
        known = ends[~np.isnan(ends)]
        values[name] = known if len(known) > 1 else known.sum()
    return np.clip(program.pack(values), program.lower, program.upper)


def typical_sizes(program: Program) -> Floats:
    """For each component, the change from the straight line at which the nonlinear terms catch up with the others.

    The end values, or 1, set the proportions of the unknowns. For linear equations they are the answer.
    """
    line, ends = straight_line(program), _given_ends(program)
    values, sizes = program.unpack(line), {name: np.nan_to_num(np.abs(one)).max() or 1.0 for name, one in ends.items()}
    for name, value in values.items():
        places = np.linspace(0, 1, np.size(value))
        bump = (1 + places / 2) * _window(places, ends[name], 1 / 3) if np.ndim(value) else 1.0
        values[name] = value + sizes[name] * bump
    direction = program.pack(values) - line

    # Second differences along the ray tell its curved part from its straight part.
    points = line + np.multiply.outer([1e-3, 0.5, 1], _TRIAL_SIZES)[..., None] * direction
    near, half, far = np.concatenate([family.values(points) for family in program.equalities], axis=-1)
    slope = (half - near) / 0.499
    curved, straight = (np.abs(part).sum(axis=1) for part in (far - half - slope / 2, np.abs(near) + np.abs(slope)))
    caught_up = np.flatnonzero(curved > 0.2 * straight)
    factor = _TRIAL_SIZES[caught_up[0]] if len(caught_up) and caught_up[0] else 1.0

    change = np.zeros(len(program.components))
    np.maximum.at(change, program.component, np.abs(direction))
    return factor * np.where(change > 0, change, 1.0)


class Starts:
    """Random points of a program. `typical` is as `typical_sizes` returns it."""

    def __init__(self, program: Program, typical: Floats, rng: np.random.Generator) -> None:
        self._program, self._rng = program, rng
        self._ends = _given_ends(program)
        self._typical = {component.name: size for component, size in zip(program.components, typical, strict=True)}
        self.line = straight_line(program)

    def random(self, count: int) -> Floats:
        """The straight line plus smooth noise, of sizes that span several powers of ten."""
        rng = self._rng
        spread = np.where(rng.random((count, 1)) < 0.8, 0.5, 1.5)
        size = 10 ** (spread * rng.standard_normal((count, 1)))
        values = self._program.unpack(self.line)
        for name, value in values.items():
            own = self._typical[name] * size * 10 ** (0.6 * spread * rng.standard_normal((count, 1)))
            values[name] = _shaped(value, value + own * self._noise(name, count, np.size(value)))
        return self._packed(values)

    def offspring(self, parents: Floats, count: int) -> Floats:
        """Known solutions, distorted and joined in pairs: those of one problem are often made of the same parts."""
        rng = self._rng
        first, second = (self._program.unpack(parents[rng.integers(len(parents), size=count)]) for _ in range(2))
        cut, other_cut, kind, mirrored = rng.random((4, count, 1))
        size = 10 ** rng.uniform(-1.3, 0.3, (count, 1))
        factor = np.where(
            rng.random((count, 1)) < 0.5, 1.0, rng.choice([-1, 1], (count, 1)) * 2 ** rng.normal(size=(count, 1))
        )
        values = {}
        for name, value in first.items():
            one, other = value.reshape(count, -1), second[name].reshape(count, -1)
            places = np.linspace(0, 1, one.shape[1])
            other = np.where(mirrored < 0.5, other[:, ::-1], other)
            right = 0.5 + 0.5 * np.tanh((places - cut) * len(places) / 3)
            joined = one + right * (_resampled(other, places + (other_cut - cut) * (kind < 0.2)) - one)
            moved = _resampled(
                one, np.where(places < cut, places * other_cut / cut, 1 - (1 - places) * (1 - other_cut) / (1 - cut))
            )
            height = np.ptp(one, axis=1, keepdims=True) + 0.3 * np.abs(one).max(axis=1, keepdims=True)
            shaken = one + size * np.maximum(height, 0.1 * self._typical[name]) * self._noise(name, count, len(places))
            child = np.select([kind < 0.4, kind < 0.5, kind < 0.6], [joined, moved, other], shaken)
            values[name] = _shaped(value[0], child * np.where((kind > 0.4) & (kind < 0.6), factor, 1.0))
        return self._packed(values)

    def _noise(self, name: str, count: int, points: int) -> Floats:
        """(count, points): sums of a few waves, of height 1 and zero at the given ends. A third keep one sign."""
        rng, places = self._rng, np.linspace(0, 1, points)
        if points == 1:
            return rng.standard_normal((count, 1))
        most = points / 5 if self._program.grid is not None else points
        highest = np.exp(rng.uniform(0, np.log(max(most, 2)), (count, 1, 1)))
        half_waves, phases = highest * rng.random((count, _MODES, 1)), rng.uniform(0, 2 * np.pi, (count, _MODES, 1))
        waves = np.cos((np.pi * half_waves * places + phases).astype(np.float32))
        noise = (rng.standard_normal((count, _MODES, 1)) ** 3 * waves).sum(axis=1)
        noise = np.where(rng.random((count, 1)) < 1 / 3, np.abs(noise) * rng.choice([-1, 1], (count, 1)), noise)
        noise *= _window(places, self._ends[name], 0.5 / highest[:, 0])
        return noise / np.abs(noise).max(axis=1, keepdims=True)

    def _packed(self, values: dict[str, Floats]) -> Floats:
        """Reflected at the bounds, because a point on a bound of 0 is often singular."""
        program = self._program
        x = program.pack(values)
        return np.clip(2 * np.clip(x, program.lower, program.upper) - x, program.lower, program.upper)


def _given_ends(program: Program) -> dict[str, Floats]:
    """For each unknown its first and last value, or NaN where that is not fixed."""
    blank = program.unpack(np.full(program.size, np.nan))
    return {name: np.atleast_1d(value)[[0, -1]] for name, value in blank.items()}


def _window(places: Floats, ends: Floats, width: Floats | float) -> Floats:
    """Near 1, but falling to 0 within about `width` of each given end."""
    left, right = (
        1.0 if np.isnan(end) else np.tanh(gap / width) for end, gap in zip(ends, (places, 1 - places), strict=True)
    )
    return np.ones_like(places) * left * right


def _resampled(values: Floats, places: Floats) -> Floats:
    """Each row at its own places in [0, 1], by linear interpolation."""
    last = values.shape[1] - 1
    index = np.clip(np.nan_to_num(places), 0, 1) * last
    left = index.astype(int)
    low, high = (np.take_along_axis(values, one, axis=1) for one in (left, np.minimum(left + 1, last)))
    return low + (index - left) * (high - low)


def _shaped(like: Floats | float, rows: Floats) -> Floats:
    """A plain unknown has one number for each start, not a row of one."""
    return rows if np.ndim(like) else rows[:, 0]
