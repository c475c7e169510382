"""Maps of areas. `reading` reads a graph in any form, and `matching` ties it to the data."""

from inla_core.model.graphs.matching import match_areas, missing_area

__all__ = ["match_areas", "missing_area"]
