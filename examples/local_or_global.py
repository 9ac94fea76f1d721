"""A local solver stops in the minimum nearest its guess. momentgrid finds the lowest, and proves that it is.

python examples/local_or_global.py [FIGURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import momentgrid as mg

N, EPS = 400, 0.00125
WELL = mg.Problem(
    unknowns=["u(t)"],
    domain={"t": [0, 1]},
    parameters={"eps": EPS},
    minimize="integral(eps*u'^2 + (u^2 - 1)^2/4 - 0.3*sin(3*pi*t + 0.4)*u)",
    subject_to=["u(0) = 0", "u(1) = 0"],
)
t, h = np.linspace(0, 1, N + 2, retstep=True)


def energy_and_gradient(inside):
    """The same discrete energy, for SciPy."""
    u, force = np.pad(inside, 1), 0.3 * np.sin(3 * np.pi * t + 0.4)
    energy = EPS * np.sum(np.diff(u) ** 2) / h + np.trapezoid((u**2 - 1) ** 2 / 4 - force * u, t)
    return energy, -2 * EPS * np.diff(u, 2) / h + h * (u**3 - u - force)[1:-1]


def compare(path):
    """Draw both minimisers. Returns the local solver's energy and momentgrid's result."""
    guess = np.sin(np.pi * t[1:-1])
    local = minimize(energy_and_gradient, guess, jac=True, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-9})
    result = mg.solve(WELL, n=N)
    best = result.solutions[0]

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(t, np.pad(local.x, 1), "--", label=f"L-BFGS-B from sin(πt): energy {local.fun:.6f}")
    axes.plot(t, best["u"], label=f"momentgrid, {result.status}: energy {best.objective:.6f}")
    axes.set(xlabel="t", ylabel="u")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
    return local.fun, result


if __name__ == "__main__":
    energy, result = compare(sys.argv[1] if sys.argv[1:] else "local_or_global.png")
    print(f"The local solver stops at {energy:.9f}.\n\n{result}")
