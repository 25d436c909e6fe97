"""Formulas: ``~ graph | covariates`` becomes candidates and a covariate matrix."""

from .covariates import Covariates
from .parse import Formula, parse_formula

__all__ = ["Covariates", "Formula", "parse_formula"]
