"""Two-stage least squares.

``two_stages`` factors the controls once, and extends that design twice: by the instruments for the
first stage, and by the first stage's fit for the second. A ``TwoStageFit`` is a ``Regression`` on
the second, with the residuals of the real columns. So the estimators and tables of ``ols`` serve it
unchanged.

``anderson-rubin`` and ``hadamard-score`` are each an ``Inversion``, which tests any value of the
coefficient. Their interval rule, ``Inverted``, reports the hull of the set that is not rejected.
"""
