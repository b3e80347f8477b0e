"""Clustered errors written out over all pairs of rows. It shares no code with hadframe."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, stats

METHODS = ["hadamard-max", "hadamard-t", "hadamard", "cr0", "cr2", "cr3", "cr2-bm", "cr3-t"]


class LiteralClusters:
    def __init__(self, literal, labels):
        self.literal, self.Q, self.e = literal, literal.Q, literal.e
        codes = pd.factorize(pd.Series(labels))[0]
        self.same, self.count = codes[:, None] == codes, codes.max() + 1
        self.members = np.eye(self.count)[codes].T
        self.values, self.vectors = np.linalg.eigh(self.Q * self.same)
        self.live = self.values > 1e-10
        self.first, self.second = np.nonzero(self.same)
        self.T = self.on_pairs(self.Q)

    def on_pairs(self, matrix):
        """Return A ⊗ A, between the pairs of rows that share a cluster."""
        return matrix[np.ix_(self.first, self.first)] * matrix[np.ix_(self.second, self.second)]

    @cached_property
    def T_inverse(self):  # noqa: N802 - the paper's letter
        """T's pseudo-inverse, found in the scale R ⊗ R, where R is ``power(0.5)``."""
        root = self.power(0.5)
        # R is zero between clusters, so (R ⊗ R) T (R ⊗ R) = RQR ⊗ RQR on these pairs.
        values, vectors = np.linalg.eigh(self.on_pairs(root @ self.Q @ root))
        kept = self.on_pairs(root) @ vectors[:, values > 1e-10]
        return kept / values[values > 1e-10] @ kept.T

    def power(self, power):
        """Return the blocks of Q on its diagonal, to the minus this power."""
        kept = self.vectors[:, self.live]
        return kept * self.values[self.live] ** -power @ kept.T * self.same

    def pairs(self, left, right):
        return left[..., self.first] * right[..., self.second]

    def has_leverage_one(self, g):
        return ((g @ self.vectors[:, ~self.live]) ** 2).sum(axis=1) > 1e-7 * (g**2).sum(axis=1)

    def identified(self, g):
        s = self.pairs(g, g)
        lost = np.linalg.norm(s - s @ self.T_inverse @ self.T, axis=1)
        return lost <= 1e-6 * (g**2).sum(axis=1)

    def vcov(self, method, g):
        if method == "hadamard":
            noise = np.zeros_like(self.Q)
            noise[self.same] = self.T_inverse @ self.pairs(self.e, self.e)
            return g @ noise @ g.T
        power = {"cr0": None, "cr2": 0.5, "cr3": 1}[method]
        scores = (g if power is None else g @ self.power(power)) * self.e @ self.members.T
        return scores @ scores.T

    def mean(self, g):
        return g @ self.power(1) @ g.T

    def variance(self, method, g):
        base = method.split("-")[0]
        value = np.diag(self.vcov(base, g)).copy()
        if base == "hadamard":
            value[~self.identified(g)] = np.nan
        if method == "hadamard-max":
            value = np.fmax(value, self.variance("cr2", g))
        if method != "cr0":
            value[self.has_leverage_one(g)] = np.nan
        if method == "cr3-t":
            value *= (g**2).sum(axis=1) / np.maximum(np.diag(self.mean(g)), 1e-300)
        return value

    def eta(self, method, g):
        """Return the degrees of freedom of the covariance of some influence vectors."""
        g, q = np.linalg.qr(g.T)[0].T, len(g)
        if method == "hadamard-t":
            s = (self.pairs(g[:, None], g[None]) + self.pairs(g[None], g[:, None])) / 2
            return q * (q + 1) / (2 * (s @ self.T_inverse * s).sum())
        b = g @ self.power(0.5 if method == "cr2-bm" else 1)
        b = linalg.inv(linalg.sqrtm(b @ (self.Q * self.same) @ b.T)) @ b
        b = b[:, None] * self.members
        c = np.einsum("sgi,thi->sgth", b @ self.Q, b)
        total = (np.einsum("sgsh->gh", c) ** 2).sum() + np.einsum("sgth,tgsh->", c, c)
        return q * (q + 1) / total

    def df(self, method, g):
        if method in ("hadamard", "cr0", "cr2", "cr3"):
            informative = np.count_nonzero(self.members @ np.diag(self.Q) > 1e-9)
            return np.full(len(g), np.inf if method == "hadamard" else informative - 1)
        known = ~np.isnan(self.variance(method, g))
        return np.array(
            [
                self.eta(method, one[None]) if ok else np.nan
                for one, ok in zip(g, known, strict=True)
            ]
        )

    def wald(self, method, g):
        """Return the F statistic, its denominator df and the p-value."""
        g, q = np.linalg.qr(g.T)[0].T, len(g)
        estimate = g @ self.literal.y

        def statistic(base):
            matrix = self.vcov(base, g)
            if base == "cr3":
                mix = linalg.inv(linalg.sqrtm(self.mean(g)))
                matrix = mix @ matrix @ mix
            definite = np.linalg.eigvalsh(matrix)[0] > 0
            return estimate @ np.linalg.solve(matrix, estimate) if definite else np.inf

        bases = ["hadamard", "cr2"] if method == "hadamard-max" else [method.split("-")[0]]
        eta = self.eta(method, g)
        value = min(map(statistic, bases)) * (eta - q + 1) / (eta * q)
        return value, eta - q + 1, stats.f.sf(value, q, eta - q + 1)
