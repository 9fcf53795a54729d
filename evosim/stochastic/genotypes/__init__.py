"""The stochastic engines for models with genotypes."""
