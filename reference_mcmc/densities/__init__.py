"""A Model as a PyMC model, with PyMC's own densities and none of `inla_core`'s.

`graph.py` puts the model together. A new family, term or prior is one function and one line that
registers it, in `families.py`, `terms.py` or `priors.py`. Importing any of them loads PyMC.
"""
