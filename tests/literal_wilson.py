"""hadamard-wilson, written out with n×n matrices. A row is a cluster of one."""

import numpy as np
from scipy import stats

from tests.literal_welch import LiteralWelch


class LiteralWilson:
    def __init__(self, literal, labels=None, *, sampling=False):
        self.literal = literal
        self.welch = LiteralWelch(literal, labels)
        self.design = LiteralWelch(literal, labels)
        self.design.working = np.eye(literal.n)
        root, e, q = literal.root, literal.e, literal.complement
        y = literal.y / root
        values = np.unique(np.round(y, 10))
        if len(values) == 2:
            self.kappa = values.sum() - 2 * np.clip(y - e / root, *values)
            self.c, self.tau = root**2, 1
        elif sampling:
            self.kappa = (
                np.sum((e / root) ** 3) / np.sum(q**3) / (np.sum((e / root) ** 2) / q.sum())
            )
            self.c, self.tau = root**2, 0
        else:
            self.kappa = np.sum(root * e**3) / np.sum(q**3) / (np.sum(e**2) / q.sum())
            self.c, self.tau = 1, 0

    def change(self, squares, moves):
        """Return what the variance gains if each row's mean moves so."""
        return np.sum(squares * self.c * (self.kappa * moves - self.tau * moves**2))

    def df(self, influence):
        return min(self.welch.df(influence), self.design.df(influence))

    def variance_at(self, g, variance, delta):
        return variance + self.change(g**2, delta * g / (g @ g * self.literal.root))

    def score_ends(self, g, variance, z):
        """Solve δ² = z² V₀, a quadratic that three of its values determine."""
        deltas = np.sqrt(variance) * np.array([-1.0, 0.0, 1.0])
        excess = [delta**2 - z**2 * self.variance_at(g, variance, delta) for delta in deltas]
        return np.roots(np.polyfit(deltas, excess, 2))

    def row(self, g, variance, null=0.0, alpha=0.05):
        """Return the ends, df and p-value of a target, given the variance of hadamard-max."""
        estimate, df = g @ self.literal.y, self.df(g[None])
        half_width = stats.t.isf(alpha / 2, df) * np.sqrt(variance)
        ends = [*self.score_ends(g, variance, stats.norm.isf(alpha / 2)), -half_width, half_width]
        delta = null - estimate
        of_t = 2 * stats.t.sf(abs(delta) / np.sqrt(variance), df)
        at_null = self.variance_at(g, variance, delta)
        of_score = stats.chi2.sf(delta**2 / at_null, 1) if at_null > 0 else 0.0
        return [estimate + min(ends), estimate + max(ends), df, max(of_t, of_score)]

    def joint(self, influence, statistic):
        """Return f₂ and the p-value that some targets are zero, given the ratio test's F."""
        orthonormal = np.linalg.qr(influence.T)[0].T
        d = orthonormal @ self.literal.y
        df_num, df_denom = self.welch.numerator_df(orthonormal), self.df(orthonormal)
        moves = -d @ orthonormal / self.literal.root
        at_null = d @ d / statistic + self.change((orthonormal**2).sum(axis=0), moves)
        of_score = stats.chi2.sf(df_num * d @ d / at_null, df_num) if at_null > 0 else 0.0
        return [df_denom, max(stats.f.sf(statistic, df_num, df_denom), of_score)]
