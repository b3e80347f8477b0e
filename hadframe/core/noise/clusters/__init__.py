"""Noise that is correlated within clusters, in one way or in two.

``Clustering`` sums by cluster, which is all that ``cr0`` and ``cr1`` need. The other methods use
the ``ClusterEigenbasis``, which turns each cluster into at most K pseudo-rows, for a design of K
columns. Where a large factor crosses the clusters, a ``NarrowBatch`` keeps only the columns that
each cluster has.

``system`` solves for the Hadamard variance, directly or by conjugate gradients. ``shapes``
estimates the work from the sizes alone, so that a fit can refuse or warn before it starts.
``series`` spares the decomposition where that would be slow.
"""
