"""The ODE limit."""
