"""Studies that combine the stochastic engines with the ODE limit."""
