"""Instrumental variables, written out with n×n matrices. A row is a cluster of one."""

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy import stats

from tests.literal import Literal
from tests.literal_welch import LiteralWelch


def basis_of(columns):
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    vectors, values, _ = np.linalg.svd(columns / lengths, full_matrices=False)
    return vectors[:, values > 1e-9]


class LiteralInstruments:
    """y on the controls W and the column d, which Z instruments."""

    def __init__(self, frame, controls, instruments, weights=None, cluster=None):
        root = np.ones(len(frame)) if weights is None else np.sqrt(frame[weights].to_numpy())
        self.W = np.asarray(model_matrix(controls, frame), float) * root[:, None]
        self.Z = np.asarray(model_matrix(f"0 + {instruments}", frame), float) * root[:, None]
        self.y, self.d = frame["y"].to_numpy() * root, frame["d"].to_numpy() * root
        self.codes = np.arange(len(frame)) if cluster is None else pd.factorize(frame[cluster])[0]
        self.same = self.codes[:, None] == self.codes
        self.members = np.eye(self.codes.max() + 1)[self.codes]
        of_controls = basis_of(self.W)
        self.M = np.eye(len(frame)) - of_controls @ of_controls.T
        of_both = basis_of(np.hstack([self.W, self.Z]))
        self.Q = np.eye(len(frame)) - of_both @ of_both.T
        self.H = self.M - self.Q
        values, vectors = np.linalg.eigh(self.H)
        self.V = vectors[:, values > 0.5]

        # [QAQ]_gg = H_gg is a linear system in the entries of A's blocks.
        i, j = np.nonzero(self.same)
        system = self.Q[np.ix_(i, i)] * self.Q[np.ix_(j, j)]
        entries = np.linalg.pinv(system, 1e-11, hermitian=True) @ self.H[i, j]
        self.identified = np.allclose(system @ entries, self.H[i, j], atol=1e-8)
        self.A = np.zeros_like(self.Q)
        self.A[i, j] = entries
        self.G = self.H - self.Q @ self.A @ self.Q
        self.two_stage = self.y @ self.H @ self.d / (self.d @ self.H @ self.d)
        self.jackknife = self.y @ self.G @ self.d / (self.d @ self.G @ self.d)

        self.adjustment = self.inverse_root(self.Q)
        self.decorrelate = self.inverse_root(self.M) @ self.M
        self.inflate = self.inverse_root(np.eye(len(frame)) - self.H)
        self.welch = LiteralWelch(Literal(np.hstack([self.W, self.Z]), self.y), self.codes)

    def inverse_root(self, matrix):
        values, vectors = np.linalg.eigh(matrix * self.same)
        vectors, values = vectors[:, values > 1e-10], values[values > 1e-10]
        return vectors / np.sqrt(values) @ vectors.T * self.same

    def anderson_rubin(self, beta):
        outcome = self.y - beta * self.d
        e = self.Q @ outcome
        scores = self.members.T @ (self.V * (self.adjustment @ e)[:, None])
        trace = np.sum(scores**2)
        if self.identified:
            trace = max(trace, e @ self.A @ e)
        welch = self.welch
        welch.use_residuals(welch.Q @ outcome)
        statistic = np.sum((self.V.T @ outcome) ** 2) / trace
        return stats.f.sf(statistic, welch.numerator_df(self.V.T), welch.df(self.V.T))

    def score_variance(self, beta):
        z = self.G @ self.d
        decorrelate, inflate = self.decorrelate, self.inflate
        r = decorrelate @ (self.y - beta * self.d)
        of_r = self.members.T @ (self.V * (inflate @ r)[:, None])
        of_d = self.members.T @ (self.V * (inflate @ decorrelate @ self.d)[:, None])
        cross = of_d.T @ of_r
        pair = np.trace(cross @ cross) - np.sum(np.sum(of_r * of_d, axis=1) ** 2)
        return np.sum((self.members.T @ (r * z)) ** 2) + max(pair, 0)

    def score(self, beta):
        statistic = (self.y - beta * self.d) @ self.G @ self.d / np.sqrt(self.score_variance(beta))
        return 2 * stats.t.sf(abs(statistic), self.codes.max())

    @property
    def score_error(self):
        return np.sqrt(self.score_variance(self.jackknife)) / abs(self.d @ self.G @ self.d)
