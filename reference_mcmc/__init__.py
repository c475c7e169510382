"""Gold-standard chains for a Model. PyMC is imported only when chains are run."""

from reference_mcmc.key import reference_key
from reference_mcmc.method import mcmc
from reference_mcmc.reference import Reference, run_reference

__all__ = ["Reference", "mcmc", "reference_key", "run_reference"]
