"""AR(1) noise, fitted by restricted maximum likelihood. See "ar1" in docs/methods.md.

``likelihood`` reduces each outcome to a few sums for each length of gap, and finds all their ρ
together. ``fitted`` lays the outcomes end to end as one bidiagonal system. So no Python loop runs
over cells or periods.
"""
