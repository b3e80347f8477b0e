"""The rules by which a method gets its degrees of freedom.

``Fixed`` gives every target the same number. ``Satterthwaite`` asks the covariance, whose
``_inverse_df`` offers some cheap bounds on 1 / df and an exact solve: see ``df_bounds``.
``WelchDf`` depends on the outcomes too, and asks for ``_working_inverse_df``.

A rule may ``announce`` itself before the variances are found, so that its bounds share their pass.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hadframe.core.covariance.capabilities import (
    HasDesignDf,
    HasFittedNoise,
    HasWelchDf,
    KnownMoments,
)
from hadframe.core.covariance.outcomes import Outcomes
from hadframe.core.covariance.protocol import Estimator, Variances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.needs import Need


class JointReference(NamedTuple):
    """With q constraints and the Wald statistic W, ``scale`` × W / q follows F(q, ``df_denom``).

    Each has one value for a design: (1,), or in a batch (m,).
    """

    scale: Array
    df_denom: Array


class DfRule(ABC):
    """A rule for degrees of freedom. It may depend on the design, and on the outcome too."""

    is_for_each_target = True
    """Whether each target has df of its own, which take work to find."""

    @property
    def needs(self) -> Need:
        """What the design must offer."""
        return Need.NOTHING

    def announce(self, targets: Variances) -> None:  # noqa: B027 - most rules have nothing to share
        """Tell the targets, before their variances are found, what ``of`` will ask of them."""

    @abstractmethod
    def of(self, targets: Variances, fit: Outcomes, wanted: Array) -> Array:
        """Return the df, (q,) or (m, q), at least where they are ``wanted``, (m, q)."""


class DesignDf(DfRule):
    """A rule that does not depend on the outcome, and so serves the Wald test too."""

    @abstractmethod
    def joint(self, targets: Variances) -> JointReference:
        """Return the reference of the Wald test of orthonormal targets."""


@dataclass(frozen=True)
class Fixed(DesignDf):
    """The same df for every target: a ``number`` that the noise gives, such as n − p."""

    number: Callable[[Any], Any]

    is_for_each_target = False

    def of(self, targets: Variances, fit: Outcomes, wanted: Array) -> Array:
        return np.asarray(np.zeros(len(targets)) + self.number(targets.noise))

    def joint(self, targets: Variances) -> JointReference:
        return JointReference(np.ones(1), np.ravel(self.number(targets.noise)).astype(float))


@dataclass(frozen=True)
class Satterthwaite(DesignDf):
    """df = 2 (E v)² / Var v for an estimator v, under independent normal noise of equal variance.

    Each kind of noise works it out in ``MomentCovariance._inverse_df``.
    """

    estimator: Estimator

    @property
    def needs(self) -> Need:
        return self.estimator.df_needs

    def announce(self, targets: Variances) -> None:
        HasDesignDf.of(targets).expect_df(self.estimator)

    def of(self, targets: Variances, fit: Outcomes, wanted: Array) -> Array:
        return HasDesignDf.of(targets).df(self.estimator, np.asarray(wanted.any(axis=0)))

    def joint(self, targets: Variances) -> JointReference:
        """Take the covariance for a Wishart matrix with η df, so that W follows Hotelling's T²."""
        eta = np.ravel(KnownMoments.of(targets).joint_df(self.estimator))
        df_denom = eta - len(targets) + 1
        return JointReference(np.where(df_denom > 0, ratio(df_denom, eta), np.nan), df_denom)


@dataclass(frozen=True)
class WelchDf(DfRule):
    """Satterthwaite's df for HC3 or CR3, under a working noise that the residuals give.

    So they depend on the outcome. Where that noise is zero, the rule ``otherwise`` stands in.
    """

    otherwise: Satterthwaite

    @property
    def needs(self) -> Need:
        return self.otherwise.needs

    def of(self, targets: Variances, fit: Outcomes, wanted: Array) -> Array:
        df = HasWelchDf.of(targets).working_df(fit, np.asarray(wanted.any(axis=0)))
        is_zero = wanted & (df == 0)
        if is_zero.any():
            df = np.where(is_zero, self.otherwise.of(targets, fit, is_zero), df)
        return df


@dataclass(frozen=True)
class CappedDf(DfRule):
    """The smaller of Welch's df and those of the ``design``.

    So residuals that happen to agree, as those of two treated clusters may, cannot raise them.
    """

    design: Satterthwaite

    @property
    def needs(self) -> Need:
        return self.design.needs

    def of(self, targets: Variances, fit: Outcomes, wanted: Array) -> Array:
        of_welch, of_design = HasWelchDf.of(targets).together(
            lambda: WelchDf(self.design).of(targets, fit, wanted),
            lambda: self.design.of(targets, fit, wanted),
        )
        return np.asarray(np.minimum(of_welch, of_design))


@dataclass(frozen=True)
class FittedDf(DfRule):
    """Satterthwaite's df for a fitted model of the noise, kept between 1 and n − p."""

    estimator: Estimator

    def of(self, targets: Variances, fit: Outcomes, wanted: Array) -> Array:
        inverse_df = HasFittedNoise.of(targets).fitted_inverse_df(fit, self.estimator)
        return self._kept(targets, inverse_df)

    def least(self, targets: Variances, fit: Outcomes) -> Array:
        """Return the least df, (m,), that any combination of the targets has."""
        return self._kept(targets, HasFittedNoise.of(targets).largest_fitted_inverse_df(fit))

    @staticmethod
    def _kept(targets: Variances, inverse_df: Array) -> Array:
        return np.asarray(np.clip(ratio(1.0, inverse_df, np.inf), 1.0, targets.noise.df_resid))
