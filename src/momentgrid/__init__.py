"""Global solutions of discretised nonlinear problems by sparse moment relaxations."""
