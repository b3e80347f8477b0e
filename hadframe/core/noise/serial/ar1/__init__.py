"""AR(1) noise, fitted by restricted maximum likelihood. See "ar1" in docs/methods.md."""
