"""From a polynomial program to its sparse moment relaxation."""

from momentgrid._relax.build import build_relaxation, estimate
from momentgrid._relax.layout import lowest_order
from momentgrid._relax.origins import LOWER, UPPER, Origin
from momentgrid._relax.recipe import Recipe
from momentgrid._relax.relaxation import Relaxation
from momentgrid._relax.size import Size, TooLarge

__all__ = [
    "LOWER",
    "UPPER",
    "Origin",
    "Recipe",
    "Relaxation",
    "Size",
    "TooLarge",
    "build_relaxation",
    "estimate",
    "lowest_order",
]
