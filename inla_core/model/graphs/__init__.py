"""Maps of areas. `reading` reads a graph in any form, and `matching` ties it to the data."""

from inla_core.model.graphs.matching import admit_islands, match_areas

__all__ = ["admit_islands", "match_areas"]
