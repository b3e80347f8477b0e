"""hadamard-welch and the ratio test, written out with n×n matrices. A row is a cluster of one."""

import numpy as np
import pandas as pd


class LiteralWelch:
    def __init__(self, literal, labels=None):
        codes = np.arange(literal.n) if labels is None else pd.factorize(pd.Series(labels))[0]
        self.same = codes[:, None] == codes
        self.Q = literal.Q
        self.P = np.eye(literal.n) - self.Q
        self.values, self.vectors = np.linalg.eigh(self.P * self.same)
        self.adjustment = self.block_power(lambda value: (1 - value) ** -0.5)
        self.jackknife = self.block_power(lambda value: 1 / (1 - value))
        self.root = self.block_power(lambda value: value**-0.5)
        self.use_residuals(literal.e)

    def use_residuals(self, e):
        """Set the working covariance, which is all that depends on the outcome."""
        residual = self.adjustment @ e
        cr2 = np.outer(residual, residual) * self.same
        self.working = self.root @ (self.P @ cr2 @ self.P * self.same) @ self.root

    def block_power(self, function):
        """Apply a function to the diagonal blocks of P, without the directions at zero or one."""
        live = (self.values > 1e-12) & (self.values < 1 - 1e-10)
        vectors = self.vectors[:, live]
        return vectors * function(self.values[live]) @ vectors.T * self.same

    def df(self, influence):
        """Return the df of the summed variances of these (q, n) influence vectors."""
        a = influence @ self.jackknife
        product = self.Q @ (a.T @ a * self.same) @ self.Q @ self.working
        return np.trace(product) ** 2 / np.sum(product * product.T)

    def each_df(self, influence):
        return np.array([self.df(row[None]) for row in influence])

    def numerator_df(self, orthonormal):
        covariance = orthonormal @ self.working @ orthonormal.T
        return np.trace(covariance) ** 2 / np.sum(covariance**2)
