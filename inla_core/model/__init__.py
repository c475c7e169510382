"""What a model is: its data, family, random terms and priors."""

from inla_core.model.model import Model

__all__ = ["Model"]
