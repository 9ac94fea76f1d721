"""What a solve returns, and how it is saved, read back, printed and drawn."""

from momentgrid._result.parts import Accuracy, Bound, Level, Solution, Status
from momentgrid._result.result import Result

__all__ = ["Accuracy", "Bound", "Level", "Result", "Solution", "Status"]
