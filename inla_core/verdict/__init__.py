"""Whether to trust a fit, and warnings about the data."""

from inla_core.verdict.data import data_warnings
from inla_core.verdict.judge import Verdict, judge_approximation, judge_quadrature

__all__ = ["Verdict", "data_warnings", "judge_approximation", "judge_quadrature"]
