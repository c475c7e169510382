from typing import NamedTuple
from inla_core.arrays import Floats
class Draws(NamedTuple):
    fixed: Floats
    theta: Floats
    effects: tuple[Floats, ...]
