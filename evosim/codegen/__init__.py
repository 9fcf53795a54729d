"""From a model to Python source to a cached numba module."""
