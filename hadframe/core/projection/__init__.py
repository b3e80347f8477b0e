"""The hat matrix as an operator, for dense, grouped and partitioned data.

The hat matrix is D'D + U'U, where D holds the absorbed groups and U is an orthonormal basis. A
``Projection`` offers ``map`` and ``total`` over blocks of rows, and all else is written once on
those. In memory the blocks go to a thread pool. With Dask they are rebuilt from the partitions on
each pass, and ``together`` lets independent pieces of work share their passes. Values for each row
are either an array or a function of a block, so nothing of length n need be kept.

Crossed factors and slopes by group stay sparse, in a ``StructuredProjection``. It offers products
with T but not rows of T. Its demeaning uses SciPy, to avoid a compiled dependency.

Code outside this folder never asks which class of projection it has. Where two algorithms exist, it
asks ``projection.offers(need)``.
"""
