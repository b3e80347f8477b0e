"""Dask DataFrames. Importing this registers ``ddf.hadamard``; nothing else imports Dask.

The fit runs on whichever scheduler Dask would use: its own threads, or a ``distributed.Client``.
"""

try:
    from dask.dataframe.extensions import register_dataframe_accessor
except ImportError as error:
    raise ImportError(
        "hadframe.dask needs Dask. Install it with 'pip install \"dask[dataframe]\" distributed', "
        "or install hadframe with its 'dask' extra."
    ) from error

from hadframe.accessors import Accessor

register_dataframe_accessor("hadamard")(Accessor)
