"""Instrumental variables. See docs/instruments.md, and "Instruments" in docs/methods.md."""
