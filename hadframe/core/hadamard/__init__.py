"""Solving T σ = e² for independent rows, where T = Q∘Q, and certifying that it can be solved."""
