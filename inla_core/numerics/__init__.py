"""Numerical tools that know nothing of models: compiling, factorising, densities and weights."""
