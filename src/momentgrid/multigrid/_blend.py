"""A long sequence made from a short one, each new member a mean of two old neighbours."""

from dataclasses import dataclass

import numpy as np

from momentgrid._arrays import Floats, Ints

_CHUNK = 4096
"""Members are blended this many at a time, so that no second copy of the sequence is held."""


@dataclass(frozen=True, eq=False)
class Blend:
    """New member l is (1 − weight[l])·old[left[l]] + weight[l]·old[right[l]]."""

    left: Ints
    right: Ints
    weight: Floats

    def among(self, members: Ints) -> "Blend":
        """The same blend, for a sequence that is stored at these places of an array."""
        return Blend(members[self.left], members[self.right], self.weight)

    def apply(self, old: Floats) -> Floats:
        new = old.take(self.left, axis=0)
        mixed = np.flatnonzero(self.weight)
        for first in range(0, len(mixed), _CHUNK):
            rows = mixed[first : first + _CHUNK]
            weight = self.weight[rows].reshape(-1, *[1] * (old.ndim - 1))
            new[rows] = (1 - weight) * new[rows] + weight * old[self.right[rows]]
        return new


def insertion(old: int, new: int, index: int | None = None) -> Blend:
    """The paper's (29): new − old equal members, the first at `index`, counted from 1; by default in the middle."""
    steps = new - old
    before = min(max((old // 2 if index is None else index) - 1, 1), old, new)
    places = np.arange(new)
    left = np.where(places < before, places, np.maximum(places - steps, before - 1))
    inserted = (places >= before) & (places < before + steps)
    return Blend(left, np.minimum(left + 1, old - 1), inserted * 0.5 ** max(steps, 1))
