"""Solving T σ = e², where T = Q∘Q, and the quadratic forms behind the degrees of freedom."""
