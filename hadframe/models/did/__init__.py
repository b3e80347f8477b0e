"""Difference in differences, by imputation.

``did`` has no ``Analysis``, since its estimates are not coefficients. A ``Study`` holds the rows,
the ``Imputation`` that gives each effect's influence vector, and the pooled regression that gives
the noise. ``core/noise/clusters/any_influence`` meets the ``Variances`` protocol for such vectors,
so the methods and statuses are the ordinary ones.
"""
