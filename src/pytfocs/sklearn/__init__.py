"""Estimators for scikit-learn: sparse regression, and imputation by a low-rank fit."""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(
        'These estimators need scikit-learn. Run: pip install "pytfocs[sklearn]"'
    ) from error

from .imputer import LowRankImputer
from .regressors import BasisPursuitDenoising, DantzigSelector, DantzigSelectorCV, Slope

__all__ = [
    "BasisPursuitDenoising",
    "DantzigSelector",
    "DantzigSelectorCV",
    "LowRankImputer",
    "Slope",
]
