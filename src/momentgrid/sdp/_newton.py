"""Newton directions that can be trusted: refined on the true residual, and in higher precision when that fails."""

import numpy as np

from momentgrid._arrays import Floats
from momentgrid.sdp._schur_system import SchurSystem
from momentgrid.sdp._state import Reach, State

_REFINEMENTS = 4
_CONVERGING = 0.2
"""A pass of refinement must shrink the defect by this factor to be worth another."""


class Newton:
    def __init__(self, state: State, system: SchurSystem, fallback: bool) -> None:
        self._state, self._system, self._fallback = state, system, fallback
        self._precise = False
        self.fallback_iterations = 0

    def factorise(self) -> None:
        state, system = self._state, self._system
        penalty = state.sums.trace_x / state.sums.trace_s if state.order else 1.0
        if not self._precise:
            sound = system.factorise(state.matrices, penalty, precise=False, persist=not self._fallback)
            self._precise = self._fallback and not sound
        if self._precise:
            system.factorise(state.matrices, penalty, precise=True, persist=True)
            self.fallback_iterations += 1

    def estimate(self, wanted: Floats) -> Reach:
        """Complete the direction towards A(dX) + Eᵀdλ = wanted with one solve."""
        return self._state.correct(self._system.solve(self._state.defect(wanted)))

    def complete(self, wanted: Floats, accuracy: float) -> tuple[Reach, float]:
        """The same, refined until the defect is within the accuracy or stops falling. Returns the defect too."""
        state = self._state
        defect = state.defect(wanted)
        size = float(np.linalg.norm(defect))
        for _ in range(_REFINEMENTS):
            reach = state.correct(self._system.solve(defect))
            defect, before = state.defect(wanted), size
            size = float(np.linalg.norm(defect))
            if size <= accuracy or not size < _CONVERGING * before:
                break
        return reach, size

    def sharpen(self) -> bool:
        """Drop the direction and go to higher precision, first in the factor and then in dX too. False at the top."""
        if self._state.precise or not self._fallback:
            return False
        self._state.precise, self._precise = self._precise, True
        self._state.shift(0.0, 0.0)
        if not self._state.precise:
            self.factorise()
        return True

    @property
    def is_strained(self) -> bool:
        """Whether the factor has needed higher precision, and dX does not have it yet."""
        return self._precise and not self._state.precise
