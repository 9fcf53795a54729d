"""The stochastic engines: exact simulation and tau-leaping."""
