"""The results of two-stage least squares, with those of an inverted test in their place."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hadframe.core.covariance.protocol import Covariance
from hadframe.core.inference.estimation import Inference, Settings
from hadframe.core.inference.method_table import Method
from hadframe.core.instruments.inversion import Inversion
from hadframe.core.instruments.stages import TwoStageFit
from hadframe.core.intervals.estimates import Estimates
from hadframe.core.numerics.arrays import Array
from hadframe.errors import UnsupportedError
from hadframe.models.iv.methods import InstrumentMethods, InvertedMethod
from hadframe.utils.caching import Memo


class InstrumentInference(Inference):
    """An inverted method answers for the instrumented coefficient. The others get ``next_method``.

    Attributes
    ----------
    instrumented : (p,)
        The positions among the targets of the instrumented coefficients that are not aliased.
    """

    regression: TwoStageFit

    def __init__(
        self,
        fit: TwoStageFit,
        targets: Covariance,
        settings: Settings,
        *,
        instrumented: Array,
        method_table: InstrumentMethods,
        next_method: Method,
    ) -> None:
        super().__init__(fit, targets, settings)
        self.instrumented = instrumented
        self.method_table = method_table
        self.next_method = next_method
        self._memo = Memo()

    def inversions(self, method: InvertedMethod) -> list[Inversion]:
        """Return the test of each outcome."""
        fit = self.regression
        if len(self.instrumented) > 1:
            raise UnsupportedError(
                f"{method.name} is for one instrumented column, and this model has "
                f"{len(self.instrumented)}. Use methods={self.method_table.defaults[0].name!r}, "
                "and see tests() for the strength of the instruments."
            )
        return self._memo(
            method.name, lambda: [method.invert(fit, one, self.settings) for one in range(len(fit))]
        )

    def results(self, methods: Sequence[Method], alpha: float) -> list[Estimates]:
        plain = [self.next_method if isinstance(one, InvertedMethod) else one for one in methods]
        return [
            self._inverted(method, alpha, wald) if isinstance(method, InvertedMethod) else wald
            for method, wald in zip(methods, super().results(plain, alpha), strict=True)
        ]

    def _inverted(self, method: InvertedMethod, alpha: float, wald: Estimates) -> Estimates:
        def compute() -> Estimates:
            rows = [self._row(one, number, alpha) for number, one in enumerate(inversions)]
            columns: dict[str, Any] = {}
            for name in rows[0]:
                values = np.array(getattr(wald, "p_value" if name == "own_p_value" else name))
                values[:, self.instrumented[0]] = [row[name] for row in rows]
                columns[name] = values
            return replace(wald, **columns)

        inversions = self.inversions(method)
        return self._memo((method.name, alpha), compute)

    def _row(self, inversion: Inversion, outcome: int, alpha: float) -> dict[str, float]:
        """Return one outcome's results, by the names of the fields of ``Estimates``."""
        row = dict.fromkeys(["statistic", "df", "own_p_value", "conf_low", "conf_high"], np.nan)
        pieces = inversion.pieces(alpha) if inversion.has_test else []
        if inversion.has_test:
            at_zero = inversion.test(np.zeros(1))
            row["statistic"] = at_zero.statistic[0]
            row["df"] = at_zero.df[0]
            row["own_p_value"] = at_zero.p_value[0]
        if pieces:
            row["conf_low"] = pieces[0].low
            row["conf_high"] = pieces[-1].high
        std_error = inversion.std_error
        if std_error is None:
            (corrected,) = super().results(self.method_table.defaults[:1], alpha)
            std_error = corrected.std_error[outcome, self.instrumented[0]]
        return row | {
            "estimate": inversion.estimate,
            "std_error": std_error,
            "variance": std_error**2,
            "status": inversion.status_of(pieces),
        }
