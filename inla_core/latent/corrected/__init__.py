"""Expectation propagation at one θ, with what rows that share a level do together put back.

At EP's fixed point q, let Fⱼ be row j's likelihood over its site, scaled so that E_q Fⱼ = 1. The
true posterior is proportional to q ∏ Fⱼ, and p(y | θ) = Z_EP · E_q ∏ Fⱼ. EP takes that last factor
to be 1, which holds if the Fⱼ are independent. They are far from it within a level.

So each level gets a *factor*: the part of η that its rows share. Given the factor they are taken
to be independent, which makes the level's own R = E_q ∏ Fⱼ an integral over the factor of a
product of one-dimensional integrals. A level nested in another joins it as a single member, with
its product in the place of an F, and so does one time of a series join the next. Crossed factors
add their log R. See Opper, Paquet and Winther (JMLR 14, 2013) for expansions of this kind.

Read `groupings` and `stages` (which rows share what), `loadings` (how strongly), `grid`, `passes`
and `levels` (the integrals), `pairs` (neighbours on a map), and then `approximation` (the evidence
and β). `reshaping` is for draws, and `remainder` for the verdict.
"""

from inla_core.latent.corrected.approximation import CorrectedEP
from inla_core.latent.corrected.remainder import NextOrder

__all__ = ["CorrectedEP", "NextOrder"]
