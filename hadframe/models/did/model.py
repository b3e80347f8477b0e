"""The model of ``did``: its methods, and the least-squares fits that it makes along the way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from hadframe.core.covariance.capabilities import TakesAnyInfluence
from hadframe.core.inference.method_table import MethodTable
from hadframe.core.intervals.method import Method
from hadframe.core.methods import KINDS_OF_NOISE
from hadframe.core.numerics.arrays import Array
from hadframe.core.regression.least_squares import Regression, regress
from hadframe.data.source import FrameSource
from hadframe.data.table import read_table
from hadframe.design.build import Empty, build_designs
from hadframe.errors import UnsupportedError
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.driver import fit_design
from hadframe.fitting.model import Request, Support
from hadframe.formula.program import compile_formula
from hadframe.models.ols import LeastSquares
from hadframe.utils import limits

R = TypeVar("R")

_CURE = "Use methods='cr1', or longer periods, such as months for days"


class DidMethods(MethodTable):
    """The methods of ``did``. Neither gives an interval to an effect that rests on one cluster."""

    function = "did"

    def __init__(self, base: MethodTable) -> None:
        customary = replace(base.customary, at_leverage_one="undefined")
        super().__init__(
            base.noise,
            [base.methods[base.advised], customary],
            suits="did()",
            build=base.build,
            keyword=base.keyword,
            n_columns=base.n_columns,
            asked_by=base.asked_by,
            defaults=base.advised,
            fallback=None,
            customary=customary.name,
            aliases=base.aliases,
        )
        self.of_noise = base

    def find(self, name: object) -> Method:
        if isinstance(name, str) and name in self.of_noise.methods.keys() - self.methods:
            raise UnsupportedError(
                f"did() does not offer {name!r}. Its methods are {' and '.join(self.methods)}."
            )
        return super().find(name)


_TABLES = {
    base: DidMethods(base) for base in KINDS_OF_NOISE if issubclass(base.noise, TakesAnyInfluence)
}


class Staggered(LeastSquares):
    """Least squares with unit and period effects, for the noise and for the leads."""

    function = "did"
    title = "Difference in differences"
    supports = Support.NOTHING

    def method_table(self, of_noise: MethodTable) -> MethodTable:
        if of_noise not in _TABLES:
            raise UnsupportedError(
                f"did() does not allow for {of_noise.suits}. Give cluster= one column: the units, "
                "or groups of them."
            )
        return _TABLES[of_noise]


STAGGERED = Staggered()


class TwoWayRegression:
    """The regression of an outcome on some terms, with effects for ``unit`` and ``period``.

    The ``columns`` are complete, and have names of our own. ``sides`` has the clusters and weights.
    """

    def __init__(
        self,
        terms: Sequence[str],
        columns: Mapping[str, Array],
        outcome: Array,
        sides: Mapping[str, Array],
        request: Request,
    ) -> None:
        source = FrameSource(pd.DataFrame(columns, copy=False))
        formula = f"~ {' + '.join(terms)} | unit + period"
        with limits.advising(_CURE):
            program, _ = compile_formula(formula, source, {}, needs_outcome=False)
            table = read_table(source, program.variables, {}, sides)
            (design,) = build_designs(program, table, "raise")
            if isinstance(design, Empty):
                raise design.error
            fitted = fit_design(design, replace(request, methods=()))
        if isinstance(fitted, Empty):
            raise fitted.error
        self.design = fitted
        self._outcome = outcome
        self._request = request

    def run(self, methods: Sequence[Method], work: Callable[[FittedDesign, Regression], R]) -> R:
        """Do some work on the fit, with a design that is prepared for these methods."""

        def with_outcome(design: FittedDesign) -> R:
            factored = design.factored
            return work(design, factored.memo("y", lambda: regress(factored, self._outcome[None])))

        with limits.advising(_CURE):
            needs = self._request.needs_of(methods)
            return self.design.run_with_dense_fallback(needs, with_outcome)
