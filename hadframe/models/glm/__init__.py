"""Logit and Poisson regression. See "Logit and Poisson" in docs/methods.md.

They are one model, with a small record for each family. ``reweighting`` calls ``factor_columns`` at
each step. It ends with a ``WorkingFit``, a ``Regression`` that every estimator takes as it is.

The later layers see the model's ``link``. With one, ``design/outcome_averages`` gives each mean or
effect as a gradient and a value, and ``results/outcome_scale`` maps the ends back. The model's
``attrs`` go into stored results and the facts of tables, and ``display/text/scales`` words them.
"""
