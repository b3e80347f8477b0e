"""The rows are chosen, the levels are coded, and the design matrix is built.

A mean is the average row of the design with some variables set. ``averages`` works it out for each
piece of the design apart. What is not set is summed over the fitted rows (``row_sums``), or over a
grid of levels. ``Analysis.choose_rows`` reads ``where`` and ``within``, and ``subgroups`` numbers
the rows by them. ``nesting`` weights a factor that is nested in one that is set.

``margins`` lists the lower-order terms that the formula leaves out. ``results/recoding`` marks the
means and effects that depend on them as ``aliased``. A prediction that does keeps its number, and
gets a warning.
"""
