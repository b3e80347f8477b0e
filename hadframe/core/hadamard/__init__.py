"""Solving T σ = e² for independent rows, where T = Q∘Q, and certifying that it can be solved.

The symbols are those of docs/methods.md. The hat matrix is P = D'D + U'U, where U is a (k, n)
orthonormal basis and D holds the G absorbed groups, with the entry d on each row. Two ways to
take T apart recur:

- T = B + K K', where B is block-diagonal by group (diagonal, with no groups) and
  K'v = U diag(v) U'. So a product with T needs no n×n matrix.
- The *low part* is the rows of low leverage, where T is well conditioned. The *high part* is the
  few rows of high leverage. Rows that are fitted exactly are in neither: their rows of T are zero.

Start at ``forms``, which says what is asked of the solvers ``direct``, ``iterative`` and
``operator``.

- ``direct``, for ``solver="dense"``, takes the Cholesky factor of T at a unit diagonal. It pivots
  if T is not certified. It costs n³ operations and n² memory.
- ``iterative`` runs conjugate gradients on the low part, at n k² operations a step. The high part
  goes through a Schur complement, where any singularity shows.
- ``operator`` runs conjugate gradients alone, for a projection that has no rows of T.

``solver="auto"`` takes the cheaper of the first two, by an estimate.
"""
