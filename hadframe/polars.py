"""Importing this registers ``.hadamard`` on polars DataFrames and LazyFrames.

``hadframe.ols(formula, frame)`` takes them without it. Nothing else imports polars.
"""

try:
    from polars import api
except ImportError as error:
    raise ImportError(
        "hadframe.polars needs polars. Install it with 'pip install polars', or install hadframe "
        "with its 'polars' extra."
    ) from error

from hadframe.accessors import Accessor

api.register_dataframe_namespace("hadamard")(Accessor)
api.register_lazyframe_namespace("hadamard")(Accessor)
