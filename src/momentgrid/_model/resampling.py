"""Interpolation and differentiation of evenly spaced values, along the last axis."""

import numpy as np

from momentgrid._arrays import Floats


def interpolate(values: Floats, places: Floats, cubic: bool = False) -> Floats:
    """The values at fractional indices. Beyond the ends they stay constant."""
    count = values.shape[-1]
    points = min(4 if cubic else 2, count)
    places = np.clip(places, 0, count - 1)
    first = np.clip(places.astype(int) - (points - 1) // 2, 0, count - points)
    offset = places - first
    # Newton's form works on differences, so a constant is reproduced exactly.
    differences = [values]
    for _ in range(1, points):
        differences.append(np.diff(differences[-1]))
    result = differences[-1][..., first]
    for order in range(points - 1, 0, -1):
        result = differences[order - 1][..., first] + result * ((offset - (order - 1)) / order)
    return result


def stretch(values: Floats, count: int) -> Floats:
    """`count` evenly spaced values with the same ends."""
    if values.shape[-1] == count:
        return values
    return interpolate(values, np.linspace(0, values.shape[-1] - 1, count))


def differentiate(values: Floats, length: float, order: int) -> Floats:
    """A derivative of values that span an interval of the length given."""
    count = values.shape[-1]
    if count <= order:
        return np.zeros_like(values)
    for _ in range(order):
        values = np.gradient(values, length / (count - 1), axis=-1, edge_order=2 if count > 2 else 1)
    return values
