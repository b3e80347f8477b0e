"""Logit and Poisson, as the driver sees them."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hadframe.core.inference.estimation import Inference
from hadframe.core.inference.method_table import MethodTable
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.block import Block, Rows
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression, regress
from hadframe.core.regression.working import WorkingFit
from hadframe.design.build import Design
from hadframe.design.columns import DesignArrays
from hadframe.design.fewer_rows import without_rows
from hadframe.errors import TooFewRowsError, counted
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.factoring import factor_columns, noise_of, warn_of_width
from hadframe.fitting.model import Model, Request, Support
from hadframe.models.glm.families import BINOMIAL, Family
from hadframe.models.glm.methods import FOR_GLM
from hadframe.models.glm.outcomes import read_outcome
from hadframe.models.glm.reweighting import Likelihood, Solution
from hadframe.models.glm.separation import in_levels_without_variety, without_finite_estimate

_MANY_LEVELS = 10
_SHORT_LEVEL = 20
"""With T rows to each of many levels, a logit's slopes are too large by very roughly 1 / T."""


class GLMDesign(FittedDesign):
    """The design at its working weights. It has one outcome, on which those depend.

    Attributes
    ----------
    outcome, weights, predictor : (n,)
        y, w, and η with any offset. η is NaN if separation leaves nothing to estimate.
    event
        The label that is coded 1, if the outcome has labels.
    n_separated
        The rows that were dropped, or that left nothing to estimate, through separation.
    """

    working: WorkingFit
    outcome: Array
    weights: Array
    predictor: Array
    event: object
    n_separated: int
    n_steps: int


class _Span(NamedTuple):
    """What a design can estimate: its rank, and which reported coefficients are aliased."""

    rank: int
    aliased: Array


def _factor_a_copy(arrays: DesignArrays, request: Request, weights: Array) -> FactoredDesign:
    copied = arrays._replace(matrix=arrays.matrix.copy())
    return factor_columns(copied, weights, request, has_warned=True)


def _aliased(design: Design, factored: FactoredDesign) -> Array:
    return np.asarray(factored.coefficients.aliased[design.columns.layout.places])


def _without_matrix(design: Design) -> Design:
    """Let go of the columns of a design that will not be factored again."""
    return replace(design, columns=design.columns._replace(matrix=np.empty(0)))


def _span(design: Design, request: Request) -> _Span:
    factored = _factor_a_copy(design.columns, request, np.ones(design.outcomes.shape[1]))
    return _Span(factored.projection.rank, _aliased(design, factored))


class GLM(Model):
    """The model of ``logit`` and ``poisson``: by Firth's estimate, or else maximum likelihood."""

    own_statistics = ("deviance", "log_likelihood", "dispersion", "iterations", "n_separated")

    def __init__(self, family: Family, *, firth: bool) -> None:
        self.family = family
        self.firth = firth
        self.function = family.function
        self.title = family.title
        self.link = family.link
        self.supports = Support.LABELLED_OUTCOME if family is BINOMIAL else Support.NOTHING

    def method_table(self, of_noise: MethodTable) -> MethodTable:
        return FOR_GLM[of_noise]

    def _likelihood(self, design: Design, request: Request) -> Likelihood:
        (outcome,) = design.outcomes
        weights, offset = design.sample.weights, design.sample.offset
        if weights is not None and request.has_sampling_weights:
            weights = weights / weights.mean()
        return Likelihood(
            self.family,
            outcome,
            np.broadcast_to(1.0 if weights is None else weights, outcome.shape),
            np.broadcast_to(0.0 if offset is None else offset, outcome.shape),
            partial(_factor_a_copy, design.columns, request),
            self.firth,
        )

    def factor(self, design: Design, request: Request) -> FittedDesign:
        has_trials = design.sample.weights is not None and not request.has_sampling_weights
        outcome, event = read_outcome(design, self.family, has_trials=has_trials)
        design = replace(design, outcomes=outcome[None])
        warn_of_width(design.columns, request)
        fitted = self._fit(design, request)
        fitted.event = event
        fitted.hints += self._hints(fitted)
        return fitted

    def _fit(self, whole: Design, request: Request) -> GLMDesign:
        """Maximise the likelihood, dropping the rows that are found to be separated."""
        design = whole
        separated = np.zeros(whole.outcomes.shape[1], bool)
        if not self.firth:
            separated = in_levels_without_variety(whole, self.family.sides(whole.outcomes[0]))
        n_steps, before = 0, None
        while True:
            if before is None and separated.any():
                before = _span(whole, request)
            try:
                design = without_rows(design, separated)
                solution = self._likelihood(design, request).maximise()
                n_steps += solution.n_steps
                if solution.separated is None:
                    design = _without_matrix(design)
                    fitted = self._at(design, solution._replace(n_steps=n_steps), request)
                    break
            except TooFewRowsError:
                if not separated.any():
                    raise
                return self._with_no_estimate(whole, request, n_steps)
            separated = solution.separated
            del solution
        if before is None:
            return fitted

        if fitted.factored.projection.rank == before.rank:
            # Separation always costs rank. So those rows were only very far from the others.
            solution = self._likelihood(whole, request).maximise(finds_separation=False)
            return self._at(whole, solution, request)
        fitted.n_separated = whole.outcomes.shape[1] - fitted.noise.nobs
        fitted.separate(without_finite_estimate(fitted, before.aliased))
        return fitted

    def _with_no_estimate(self, design: Design, request: Request, n_steps: int) -> GLMDesign:
        """Return the fit of a design of which separation leaves too few rows."""
        likelihood = self._likelihood(design, request)
        anywhere = np.zeros(len(likelihood.outcome))
        factored = likelihood.factor(likelihood.working_weights(anywhere))
        fitted = self._at(design, Solution(factored, anywhere, n_steps), request)
        fitted.predictor = np.full(len(anywhere), np.nan)
        fitted.n_separated = int(np.count_nonzero(self.family.sides(likelihood.outcome)))
        fitted.separate(~_aliased(design, factored))
        fitted.estimates_nothing = True
        return fitted

    def _at(self, design: Design, solution: Solution, request: Request) -> GLMDesign:
        """Return the design with its working regression at a solution."""
        family = self.family
        factored, predictor = solution.factored, solution.predictor
        likelihood = self._likelihood(design, request)
        outcome, weights = likelihood.outcome, likelihood.weights
        coordinates = regress(factored, (predictor - likelihood.offset)[None]).coordinates
        pearson = regress(factored, likelihood.working_residual(predictor)[None])
        residual = factored.projection.gather(pearson.residual)
        # An iteration that has just converged leaves this much where a fit is perfect.
        if pearson.rss[0] < tolerances.PERFECT_WORKING**2 * factored.total_weight:
            residual[:] = 0.0
        rss = np.square(residual).sum(axis=1)
        is_binary = family is BINOMIAL and family.sides(outcome).all()
        sampling = request.has_sampling_weights

        fitted = GLMDesign.of(design, noise_of(factored, design, request))
        fitted.outcome, fitted.weights, fitted.predictor = outcome, weights, predictor
        fitted.n_steps, fitted.n_separated = solution.n_steps, 0
        fitted.working = WorkingFit(
            factored,
            coordinates,
            residual,
            rss,
            dispersion=1.0 if is_binary else float(rss[0] / factored.df_resid),
            sampling_weights=factored.projection.from_caller(weights[None]) if sampling else None,
        )
        return fitted

    def _hints(self, design: GLMDesign) -> list[str]:
        """Warn of the rows that were dropped, and of the bias from many short fixed effects."""
        hints = []
        if design.n_separated and not design.estimates_nothing:
            never = "never or always" if self.family is BINOMIAL else "never"
            hints.append(
                f"Separation: in {counted(design.n_separated, 'row')} the predictors or fixed "
                f"effects show that the event {never} happens. Maximum likelihood learns nothing "
                "from those rows, so they are dropped, and means and effects leave them out. "
                "firth=True keeps them."
            )
        if self.family is BINOMIAL and not self.firth:
            for factor, levels in design.layout.levels.items():
                rows_each = design.noise.nobs / len(levels)
                if len(levels) >= _MANY_LEVELS and rows_each < _SHORT_LEVEL:
                    hints.append(
                        f"{factor.name} has {len(levels):,} levels of about {rows_each:.0f} rows "
                        "each. With so few, maximum likelihood is biased, and a logit's slopes are "
                        "too far from zero. Use firth=True."
                    )
        return hints

    def fit_outcomes(self, design: FittedDesign, outcomes: Array, request: Request) -> None:
        assert isinstance(design, GLMDesign)
        design.batches.append(design.infer(design.cells, design.working, request))

    def attrs(self, design: FittedDesign) -> dict[str, str]:
        assert isinstance(design, GLMDesign)
        fitted_by = "Firth" if self.firth else "maximum likelihood"
        attrs = {"model": self.title, "link": self.family.link.name, "fitted_by": fitted_by}
        return attrs if design.event is None else attrs | {"event": str(design.event)}

    def statistics(
        self, design: FittedDesign, inference: Inference, request: Request
    ) -> dict[str, Any]:
        assert isinstance(design, GLMDesign)
        rows = design.outcome, design.weights, design.predictor
        return {
            "deviance": self.family.deviance(*rows),
            "log_likelihood": self.family.log_likelihood(*rows),
            "dispersion": np.nan if design.estimates_nothing else design.working.dispersion,
            "iterations": design.n_steps,
            "n_separated": design.n_separated,
        }

    def fitted_and_residual(self, design: FittedDesign, fit: Regression) -> Rows:
        """Return μ and y − μ."""
        assert isinstance(design, GLMDesign)
        mean = self.family.link.mean(design.predictor)
        return design.factored.projection.from_caller(np.array([mean, design.outcome - mean]))

    def row_values(self, design: FittedDesign, fit: Regression) -> Rows:
        """Return those, and the leverages of the working regression."""
        first_two = self.fitted_and_residual(design, fit)
        of_working = super().row_values(design, fit)

        def values(block: Block) -> Array:
            return np.vstack([block.take(first_two), block.take(of_working)[2:]])

        return values
