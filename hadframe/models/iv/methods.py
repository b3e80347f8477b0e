"""The methods of a fit with instruments: Wald's, and two that hold when those are weak."""

from __future__ import annotations

from collections.abc import Iterable

from hadframe.core.covariance.derived import Larger
from hadframe.core.covariance.df_rules import Fixed
from hadframe.core.inference.method_table import MethodTable
from hadframe.core.instruments.anderson_rubin import AndersonRubin
from hadframe.core.instruments.inversion import Inversion
from hadframe.core.instruments.inverted import Inverted
from hadframe.core.instruments.jackknife_score import JackknifeScore
from hadframe.core.instruments.stages import Stages, TwoStageFit
from hadframe.core.intervals.method import Method, Settings
from hadframe.core.methods import KINDS_OF_NOISE

ANDERSON_RUBIN = "anderson-rubin"
SCORE = "hadamard-score"
WELCH = "hadamard-welch"

_WALD = "hc2-bm cr2-bm hc1 cr1 hc0 hc2 hc3 cr0 cr2 cr1-one-way newey-west classical".split()
"""The methods of least squares that two-stage least squares has too."""

_FEWEST_FOR_SCORE = 20
"""With fewer clusters than this, hadamard-score is too cautious to be the default."""


def _inverted_methods(base: MethodTable) -> list[Method]:
    """Return the two, for a kind of noise that has a Hadamard estimator."""
    hadamard = base.noise.unbiased
    if hadamard is None:
        return []
    welch = base.methods[WELCH]
    larger = welch.estimator
    wald = base.fallback
    assert wald is not None
    assert isinstance(larger, Larger)

    def anderson_rubin(fit: TwoStageFit, outcome: int, settings: Settings) -> Inversion:
        return AndersonRubin(fit, outcome, larger, settings)

    def score(fit: TwoStageFit, outcome: int, settings: Settings) -> Inversion:
        return JackknifeScore(fit, outcome)

    less_one = Fixed(lambda noise: noise.blockwise.count - 1)
    return [
        Method(
            ANDERSON_RUBIN,
            estimator=larger,
            interval=Inverted(welch.interval.df, anderson_rubin, wald),
        ),
        Method(SCORE, estimator=hadamard, interval=Inverted(less_one, score, wald)),
    ]


class InstrumentMethods(MethodTable):
    """The methods with instruments, for the kind of noise of the table ``of_noise``.

    Its ``defaults`` are the Wald methods that follow the headline, which the design decides.
    """

    function = "iv"
    only_with = "instruments, as in iv('y ~ x + [d ~ z]', ...)"

    def __init__(self, base: MethodTable) -> None:
        wald = [base.methods[name] for name in _WALD if name in base.methods]
        if base.customary not in wald:
            wald.append(base.customary)
        names = [method.name for method in wald]
        corrected = [name for name in ("hc2-bm", "cr2-bm") if name in names]
        customary = "hc1" if "hc1" in names else base.customary.name
        fallback = base.fallback if any(method.may_be_negative for method in wald) else None
        super().__init__(
            base.noise,
            [*_inverted_methods(base), *wald],
            suits=f"instruments with {base.suits}",
            build=base.build,
            keyword=base.keyword,
            n_columns=base.n_columns,
            asked_by=base.asked_by,
            defaults=" ".join([*corrected, customary]),
            fallback=None if fallback is None else fallback.name,
            customary=customary,
            aliases=base.aliases,
        )
        self.of_noise = base

    @property
    def uncorrected(self) -> Method:
        """The plain sandwich, as in Hansen's J."""
        return next(
            self.methods[name] for name in ("hc0", "cr0", "newey-west") if name in self.methods
        )

    @property
    def first_stage_method(self) -> Method:
        """The method that tests the first stage: hadamard-welch, where there is one."""
        return self.of_noise.methods.get(WELCH, self.customary)

    def defaults_for(self, designs: Iterable[Stages]) -> tuple[Method, ...]:
        """Return the default methods of a fit that has these designs."""
        designs = list(designs)
        if SCORE not in self.methods or any(len(one.first_stage) > 1 for one in designs):
            return self.defaults
        has_one_instrument = all(one.first.count == 1 for one in designs)
        clusters = [one.noise.counts.get("n_clusters", _FEWEST_FOR_SCORE) for one in designs]
        has_few_clusters = min(clusters) < _FEWEST_FOR_SCORE
        headline = ANDERSON_RUBIN if has_one_instrument or has_few_clusters else SCORE
        return self.methods[headline], *self.defaults

    def _refusal(self, name: object, key: str) -> str:
        offered = ", ".join(self.methods)
        if key in (ANDERSON_RUBIN, SCORE):
            return (
                f"The method {key!r} needs independent rows or one way of clusters. The methods "
                f"for {self.suits} are {offered}."
            )
        if key == WELCH and ANDERSON_RUBIN in self.methods:
            return f"With instruments, {WELCH} is the test behind {ANDERSON_RUBIN!r}. Use that."
        meant = self.aliases.get(key, key)
        if meant not in _WALD and any(meant in base.methods for base in KINDS_OF_NOISE):
            return f"The method {key!r} is for least squares. With instruments, use {offered}."
        return super()._refusal(name, key)


WITH_INSTRUMENTS = {base: InstrumentMethods(base) for base in KINDS_OF_NOISE}
"""The table with instruments, for each table of least squares."""
