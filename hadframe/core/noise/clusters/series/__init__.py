"""Clusters that cross many absorbed levels, by products with their blocks, and no decomposition.

Decomposing a cluster costs the cube of the absorbed levels that it holds. Where that would take
over about a second in all, ``ClusterShapes`` may choose series for a few targets. They use each
cluster's Gram matrix C, which is diagonal on the levels of the largest factor, and H = C (I − C)⁻¹.

- ``cr3``, its df and ``influence`` use H, by block elimination. They are exact to rounding.
- ``cr2`` and its df use the binomial series of (I − C)^−½, summed to rounding.
- The Hadamard variance uses the series of ``hadamard``. The df of ``hadamard-t`` are bounded by
  the norm of its remainder, or else solved for.
- Welch's df are bounded in ``welch``, and the fewer df are reported.

"Crossing levels" in docs/methods.md states the errors that are allowed.

The eigenbasis is built after all, on first use, for whatever a series cannot bound. That happens if
some λ may reach 0.9, or 0.45 for the Hadamard variance, or if the bounds on Welch's df are too far
apart. The ratio test and the Wald test of ``hadamard-t`` always need it.
"""
