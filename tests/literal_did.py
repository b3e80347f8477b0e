"""did, written out with n×n matrices. It shares no code with hadframe."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.literal import Literal
from tests.literal_clusters import LiteralClusters
from tests.literal_wilson import LiteralWilson


def dummies(labels):
    return pd.get_dummies(labels).to_numpy(float)


class LiteralDid:
    """A panel with ``unit``, ``year``, ``since`` and ``y``, whose rows can all be imputed."""

    def __init__(self, panel, covariates=(), cluster="unit", weights=None, *, sampling=True):
        self.panel, self.labels = panel, panel[cluster].to_numpy()
        self.sampling = sampling and weights is not None
        self.w = np.ones(len(panel)) if weights is None else panel[weights].to_numpy()
        self.treated = (panel["since"] >= 0).to_numpy()
        parts = [dummies(panel["unit"]), dummies(panel["year"]), panel[list(covariates)]]
        self.Z = np.hstack(parts).astype(float)

        after = panel[self.treated]
        reach = after.groupby("since")[cluster].nunique()
        last = max((time for time in reach.index if reach[time] >= 3), default=0)
        if after.loc[after["since"] > last, cluster].nunique() >= 3:
            raise NotImplementedError("The last times would make a dummy of their own.")
        joined = panel["since"].clip(upper=last).where(self.treated)
        self.pooled = Literal(np.hstack([self.Z, dummies(joined)]), panel["y"], self.w)
        self.clusters = LiteralClusters(self.pooled, self.labels)
        self.wilson = LiteralWilson(self.pooled, self.labels, sampling=self.sampling)

    def influence(self, rows):
        """Return g for the mean effect on some treated rows, on the weighted scale."""
        a = np.where(np.asarray(rows) & self.treated, self.w if self.sampling else 1.0, 0.0)
        a /= a.sum()
        root = np.sqrt(self.w)
        scaled = (self.Z * root[:, None])[~self.treated]
        g = a / root
        g[~self.treated] = -np.linalg.pinv(scaled, 1e-10).T @ (self.Z.T @ a)
        return g

    def df(self, g):
        """Return the capped df. The a of CR3 is Q_gg⁻¹g, with what is outside the span too."""
        a = g @ self.clusters.power(1)
        form = self.pooled.Q @ (np.outer(a, a) * self.clusters.same) @ self.pooled.Q
        products = (form, form @ self.wilson.welch.working)
        return min(np.trace(one) ** 2 / np.sum(one * one.T) for one in products)

    def row(self, rows=True):
        """Return the estimate, variance, df, ends and p-value of hadamard-wilson."""
        g = self.influence(rows)
        (variance,) = self.clusters.variance("hadamard-max", g[None])
        self.wilson.df = lambda influence: self.df(influence[0])
        low, high, df, p_value = self.wilson.row(g, variance)
        return [g @ self.pooled.y, variance, df, low, high, p_value]

    def cr1_row(self, n_coefficients):
        g = self.influence(True)
        count, n = self.clusters.count, len(g)
        factor = count / (count - 1) * (n - 1) / (n - n_coefficients)
        variance = factor * self.clusters.vcov("cr0", g[None]).item()
        estimate, half = g @ self.pooled.y, stats.t.isf(0.025, count - 1) * np.sqrt(variance)
        p_value = 2 * stats.t.sf(abs(estimate) / np.sqrt(variance), count - 1)
        return [estimate, variance, count - 1, estimate - half, estimate + half, p_value]
