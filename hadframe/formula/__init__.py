"""The text of a formula becomes terms, expressions and their values.

formulaic parses the formula, chooses and names the codings, and supplies the transforms. We expand
the terms, evaluate them and fill the matrix. That way rows and types are settled first, limits come
before allocation, and a large factor is never built. tests/formula/test_formulas.py holds the two
to the same design, and test_as_in_pandas.py pins the private names of formulaic that we read.

An expression runs as plain pandas code, but for the operators in ``departures``. Whether it may run
by partition or on new rows is proved from its syntax (``rowwise``), or else checked on every row
(``probes``). ``query`` rewrites the text of ``where`` as such an expression, and ``condition`` runs
it.
"""
