"""What the estimators share: the solver's options going in, and its result coming out."""

from __future__ import annotations

import dataclasses
from typing import Any

from sklearn.base import BaseEstimator

from ..solver import Result, Status


class Estimator(BaseEstimator):  # type: ignore[misc]
    """An estimator that is fitted by one certified solve."""

    tol: float | None
    max_iter: int | None

    def _options(self) -> dict[str, Any]:
        return {"tol": self.tol, "max_iter": self.max_iter}

    def _record(self, result: Result) -> None:
        """The last step of a fit, so that an interrupted one is left with its best point."""
        self.result_ = dataclasses.replace(result, _lookup=None)  # the look-up holds the data
        self.n_iter_ = max(result.iterations, 1)  # scikit-learn counts the check of the start
        pass_on_interrupt(result.status)


def pass_on_interrupt(status: Status) -> None:
    """A solve absorbs Ctrl-C, but a search or a cross-validation around it has to end too."""
    if status == Status.INTERRUPTED:
        raise KeyboardInterrupt
