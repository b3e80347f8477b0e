"""ar1, written out with n×n matrices. It shares no code with hadframe."""

import numpy as np
from scipy import optimize, stats


class LiteralAr1:
    def __init__(self, design, outcome, times):
        self.X, self.y = np.asarray(design, float), np.asarray(outcome, float)
        self.n, self.p = self.X.shape
        self.apart = np.abs(np.subtract.outer(*[np.asarray(times, int)] * 2))
        self.influence = np.linalg.pinv(self.X)
        self.rho = self._best_rho()
        self.R, self.R_slope, self.S = self.matrices(self.rho)
        self.variance = self.y @ self.S @ self.y / (self.n - self.p)
        relative = self.S @ self.R_slope
        self.information = (
            np.array(
                [
                    [self.n - self.p, relative.trace()],
                    [relative.trace(), (relative @ relative).trace()],
                ]
            )
            / 2
        )

    def matrices(self, rho):
        correlation = rho**self.apart
        slope = self.apart * rho ** np.maximum(self.apart - 1, 0)
        inverse = np.linalg.inv(correlation)
        weighted = inverse @ self.X
        return (
            correlation,
            slope,
            inverse - weighted @ np.linalg.solve(self.X.T @ weighted, weighted.T),
        )

    def _deviance(self, rho):
        correlation, _, restricted = self.matrices(rho)
        gram = self.X.T @ np.linalg.solve(correlation, self.X)
        logs = np.linalg.slogdet(correlation)[1] + np.linalg.slogdet(gram)[1]
        return logs + (self.n - self.p) * np.log(self.y @ restricted @ self.y)

    def _score(self, rho):
        _, slope, restricted = self.matrices(rho)
        whitened = restricted @ self.y
        return (restricted @ slope).trace() - (self.n - self.p) * (whitened @ slope @ whitened) / (
            self.y @ whitened
        )

    def _best_rho(self):
        grid = np.linspace(-0.999, 0.999, 100)
        best = np.argmin([self._deviance(rho) for rho in grid])
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, 99)]
        if self._score(low) * self._score(high) > 0:
            return grid[best]
        return optimize.brentq(self._score, low, high, xtol=1e-14)

    def df(self, g):
        u = np.array([1, g @ self.R_slope @ g / (g @ self.R @ g)])
        return np.clip(2 / (u @ np.linalg.solve(self.information, u)), 1, self.n - self.p)

    def rows(self, weights):
        """Return the estimate, variance, df and upper end of some sums of the coefficients."""
        rows = []
        for g in np.atleast_2d(weights) @ self.influence:
            estimate, variance, df = g @ self.y, self.variance * g @ self.R @ g, self.df(g)
            rows.append([estimate, variance, df, estimate + stats.t.isf(0.025, df) * variance**0.5])
        return np.array(rows)
