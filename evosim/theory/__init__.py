"""What the ODE limit implies: equilibria, bifurcations, cycles, invasion and predicted noise."""
