"""Kernels for models with genotypes."""
