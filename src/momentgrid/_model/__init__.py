"""From text to a problem, and from a problem to a program: families of functions on arrays."""

from momentgrid._model.ball import Ball
from momentgrid._model.discretise import costates, discretise
from momentgrid._model.family import Family, sparse_hessian, sparse_jacobian
from momentgrid._model.formula import evaluate
from momentgrid._model.load import gallery_names, gallery_text, load
from momentgrid._model.nodes import Node
from momentgrid._model.problem import Problem
from momentgrid._model.program import Program
from momentgrid._model.shorthand import bvp

__all__ = [
    "Ball",
    "Family",
    "Node",
    "Problem",
    "Program",
    "bvp",
    "costates",
    "discretise",
    "evaluate",
    "gallery_names",
    "gallery_text",
    "load",
    "sparse_hessian",
    "sparse_jacobian",
]
