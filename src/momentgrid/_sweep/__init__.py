"""One problem solved for many values of n or of a parameter."""

from momentgrid._sweep.driver import sweep
from momentgrid._sweep.table import Sweep

__all__ = ["Sweep", "sweep"]
