"""The paper's first level: first-order templates as endless iterators.

To run one until its answer is certified, use `pytfocs.minimize_composite`.
"""

from .composite import Composite
from .steps import StepRule
from .templates import AT, GRA, LLM, N07, N83, TS, Iterate, Template

__all__ = ["AT", "GRA", "LLM", "N07", "N83", "TS", "Composite", "Iterate", "StepRule", "Template"]
