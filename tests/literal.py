"""The formulas of the paper, written out with n×n matrices. It shares no code with hadframe."""

from functools import cached_property

import numpy as np
from formulaic import model_matrix
from scipy import linalg, stats

ANALYTIC = ["hadamard-t", "hadamard", "hc0", "hc1", "hc2", "hc3", "hc2-bm", "kss", "classical"]


def independent_columns(design):
    """Return the places of the columns that the earlier ones do not span."""
    unit = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    # Any columns of the triangle have the singular values of those of the design, in fewer rows.
    triangle = np.linalg.qr(unit, mode="r")
    if np.linalg.matrix_rank(triangle, 1e-9) == design.shape[1]:
        return list(range(design.shape[1]))
    kept = []
    for column in range(design.shape[1]):
        if np.linalg.matrix_rank(triangle[:, [*kept, column]], 1e-9) > len(kept):
            kept.append(column)
    return kept


class Literal:
    def __init__(self, design, outcome, weights=None):
        design, outcome = np.asarray(design, float), np.asarray(outcome, float).ravel()
        root = np.ones(len(outcome)) if weights is None else np.sqrt(np.asarray(weights, float))
        design, self.y, self.root = design * root[:, None], outcome * root, root
        self.kept = independent_columns(design)
        self.X = design[:, self.kept]
        self.n, self.p = self.X.shape
        basis, triangle = np.linalg.qr(self.X)
        self.S = np.linalg.solve(triangle, basis.T)
        self.Q = np.eye(self.n) - basis @ basis.T
        self.exact = np.diag(self.Q) < 1e-10
        self.Q[self.exact] = self.Q[:, self.exact] = 0
        self.complement = np.diag(self.Q)
        self.inverse_complement = np.divide(1, self.complement, np.zeros(self.n), where=~self.exact)
        self.T = self.Q**2
        self.beta, self.e = self.S @ self.y, self.Q @ self.y

    @cached_property
    def _scaled(self):
        """A scale for each row, T in that scale, and its eigenvectors whose eigenvalue is zero."""
        # Scaling to a unit diagonal lets one cut serve rows of any leverage.
        scale = np.where(self.exact, 1, self.inverse_complement)
        unit = self.T * np.outer(scale, scale)
        _, null = linalg.eigh(unit, subset_by_value=(-np.inf, 1e-10))
        return scale, unit, null

    @cached_property
    def T_inverse(self):  # noqa: N802 - the paper's letter
        """The pseudo-inverse of a symmetric A is (A + P)⁻¹ − P, with P onto its null space."""
        scale, unit, null = self._scaled
        onto_null = null @ null.T
        return (linalg.inv(unit + onto_null) - onto_null) * np.outer(scale, scale)

    @cached_property
    def null(self):
        scale, _, null = self._scaled
        return np.linalg.qr(null * scale[:, None])[0]

    @classmethod
    def of(cls, formula, frame, weights=None):
        outcome, design = model_matrix(formula, frame)
        literal = cls(design, outcome, None if weights is None else frame[weights])
        literal.all_names = list(design.columns)
        literal.names = [literal.all_names[column] for column in literal.kept]
        return literal

    def noise(self, method):
        squares = self.e**2
        if method.startswith("hadamard"):
            return self.T_inverse @ squares
        y = self.y
        if np.allclose(self.Q @ self.root, 0, atol=1e-8):
            y = y - self.root * (self.root @ y) / (self.root @ self.root)
        return {
            "hc0": squares,
            "hc1": squares * self.n / (self.n - self.p),
            "hc2": squares * self.inverse_complement,
            "hc3": squares * self.inverse_complement**2,
            "kss": y * self.e * self.inverse_complement,
            "classical": np.full(self.n, squares.sum() / (self.n - self.p)),
        }[method.split("-")[0]]

    def influence(self, weights=None):
        return self.S if weights is None else np.atleast_2d(weights) @ self.S

    def identified(self, s):
        return np.linalg.norm(s @ self.null, axis=-1) <= 1e-7 * s.sum(axis=-1)

    def has_leverage_one(self, s):
        return s[:, self.exact].sum(axis=1) > 1e-7 * s.sum(axis=1)

    def variance(self, method, weights=None):
        s = self.influence(weights) ** 2
        value = s @ self.noise(method)
        if method.startswith("hadamard"):
            value[~self.identified(s)] = np.nan
        elif method not in ("hc0", "hc1", "classical"):
            value[self.has_leverage_one(s)] = np.nan
        return value

    def form(self, method):
        if method == "hadamard-t":
            return self.T_inverse
        return self.T * np.outer(self.inverse_complement, self.inverse_complement)

    def df(self, method, weights=None):
        s = self.influence(weights) ** 2
        if method not in ("hadamard-t", "hc2-bm"):
            return np.full(len(s), self.n - self.p if method == "classical" else np.inf)
        with np.errstate(divide="ignore"):
            return s.sum(axis=1) ** 2 / (s @ self.form(method) * s).sum(axis=1)

    def vcov(self, method):
        return self.S * self.noise(method) @ self.S.T

    def wald(self, method, weights, null=0.0):
        """Return the F statistic, its denominator df and the p-value."""
        q, difference = len(weights), weights @ self.beta - null
        statistic = difference @ np.linalg.solve(
            weights @ self.vcov(method) @ weights.T, difference
        )
        if method == "classical":
            return statistic / q, self.n - self.p, stats.f.sf(statistic / q, q, self.n - self.p)
        if method not in ("hadamard-t", "hc2-bm"):
            return statistic / q, np.inf, stats.chi2.sf(statistic, q)
        g = np.linalg.qr(self.influence(weights).T)[0].T
        form = self.form(method)
        total = sum((a * b) @ form @ (a * b) for a in g for b in g)
        eta = q * (q + 1) / (2 * total)
        statistic *= (eta - q + 1) / (eta * q)
        return statistic, eta - q + 1, stats.f.sf(statistic, q, eta - q + 1)
