"""The methods of logit and Poisson: hadamard-glm, and the usual ones on the working regression."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hadframe.core.covariance.capabilities import HasModelVariance, KnownMoments, MovesWithMean
from hadframe.core.covariance.derived import Larger, Pooled
from hadframe.core.covariance.df_rules import CappedDf, Fixed
from hadframe.core.covariance.outcomes import Outcomes
from hadframe.core.covariance.protocol import Estimator, Variances
from hadframe.core.inference.method_table import MethodTable
from hadframe.core.intervals.estimates import JointTest
from hadframe.core.intervals.method import JointEvidence, Method
from hadframe.core.intervals.student import StudentT, SymmetricRule
from hadframe.core.intervals.welch import ratio_test, summed_variance, with_capped_df
from hadframe.core.methods import KINDS_OF_NOISE
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.errors import UnsupportedError
from hadframe.utils.spellings import NO_SERIAL, meant_method

HADAMARD_GLM = "hadamard-glm"

_SANDWICHES = "hc0 hc1 hc2 hc3 hc2-bm cr0 cr1 cr2 cr3 cr2-bm cr1-one-way".split()
"""The methods of least squares that are offered as they are."""

_WORTH_OF_MODEL = 30
"""The model's variance counts for as much as this many degrees of freedom of the data's."""


def _leaning(of_data: Array, of_model: Array, design_df: Array) -> Array:
    """Return V_max + max(V_model − V_max, 0) · 30 / (30 + design df)."""
    share = _WORTH_OF_MODEL / (_WORTH_OF_MODEL + design_df)
    return np.asarray(of_data + np.maximum(of_model - of_data, 0.0) * share)


@dataclass(frozen=True, eq=False)
class LeaningOnModel(Larger):
    """The variance of hadamard-max, raised towards the model's until the data can speak.

    ``jackknife`` is the estimator whose Satterthwaite df are the design's.
    """

    jackknife: Estimator

    @property
    def needs(self) -> Need:
        return super().needs | self.jackknife.df_needs

    def variance(self, targets: Variances, fit: Outcomes, parts: Mapping[str, Array]) -> Array:
        design_df = KnownMoments.of(targets).df(self.jackknife, ~targets.has_leverage_one)
        of_model = HasModelVariance.of(targets).model_variances(fit)
        return _leaning(super().variance(targets, fit, parts), of_model, np.nan_to_num(design_df))


@dataclass(frozen=True)
class CappedT(SymmetricRule):
    """Student's t with the capped df; and the ratio test, whose trace leans on the model too."""

    df: CappedDf

    def joint_test(self, hypothesis: JointEvidence, method: Method) -> JointTest:
        evidence = hypothesis.evidence
        if evidence.targets.has_leverage_one.any():
            return ratio_test(hypothesis, method, self.df.design)
        of_model = HasModelVariance.of(evidence.targets).model_variances(evidence.fit).sum(axis=1)
        design_df = MovesWithMean.of(evidence.targets).design_df_of_trace()
        trace = _leaning(summed_variance(evidence, method), of_model, design_df)
        return with_capped_df(ratio_test(hypothesis, method, self.df.design, trace), design_df)


class UnitDispersion(Pooled):
    """The variance that the likelihood gives: one, for a target of unit length."""

    def variance(self, targets: Variances, fit: Outcomes, parts: Mapping[str, Array]) -> Array:
        return np.ones((len(fit.pooled_variance), 1)) * (targets.length > 0)

    def matrix(self, targets: Variances, fit: Outcomes, *, joint: bool = False) -> Array:
        return np.array(targets.gram()[None])


_CLASSICAL = Method(
    "classical",
    estimator=UnitDispersion("classical"),
    interval=StudentT(Fixed(lambda noise: np.inf)),
    at_leverage_one="unaffected",
    pools_residuals=True,
)


def _hadamard_glm(base: MethodTable) -> list[Method]:
    """Return it, for a kind of noise that has a Hadamard estimator."""
    wilson = base.methods.get("hadamard-wilson")
    if wilson is None:
        return []
    larger, df = wilson.estimator, wilson.interval.df
    assert isinstance(larger, Larger)
    assert isinstance(df, CappedDf)
    estimator = LeaningOnModel(HADAMARD_GLM, larger.other, larger.steady, df.design.estimator)
    return [Method(HADAMARD_GLM, estimator=estimator, interval=CappedT(df))]


class GLMMethods(MethodTable):
    """The methods of logit and Poisson, for the kind of noise of the table ``of_noise``."""

    function = "logit"
    only_with = "logit() or poisson()"

    def __init__(self, base: MethodTable) -> None:
        sandwiches = [base.methods[name] for name in _SANDWICHES if name in base.methods]
        own = _hadamard_glm(base)
        has_fallback = any(method.may_be_negative for method in sandwiches)
        customary = "cr1" if "cr1" in base.methods else "classical"
        super().__init__(
            base.noise,
            [*own, *sandwiches, _CLASSICAL],
            suits=f"logit and Poisson with {base.suits}",
            build=base.build,
            keyword=base.keyword,
            n_columns=base.n_columns,
            asked_by=base.asked_by,
            defaults=HADAMARD_GLM if own else customary,
            fallback=base.fallback.name if base.fallback and has_fallback else None,
            customary=customary,
            aliases=base.aliases,
        )
        self.of_noise = base

    def find(self, name: object) -> Method:
        if meant_method(name)[0] == "serial":
            raise UnsupportedError(f"The method {name!r} is for least squares. {NO_SERIAL}")
        return super().find(name)

    def _refusal(self, name: object, key: str) -> str:
        if key in self.of_noise.methods:
            return (
                f"The method {key!r} is for least squares. The methods for {self.suits} are "
                f"{', '.join(self.methods)}."
            )
        return super()._refusal(name, key)


FOR_GLM = {base: GLMMethods(base) for base in KINDS_OF_NOISE if base.keyword != "serial"}
"""The table of logit and Poisson, for each table of least squares."""
