"""Logit and Poisson regression. See "Logit and Poisson" in docs/methods.md."""
