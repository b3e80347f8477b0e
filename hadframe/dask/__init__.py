"""Dask DataFrames. Importing this registers ``ddf.hadamard``; nothing else imports Dask.

The fit runs on whichever scheduler Dask would use: its own threads, or a ``distributed.Client``.
If a worker dies, Dask reruns its partitions, and the result is the same.

Weights are a column's name, or a Dask Series. A Series must be computed from the frame, or have the
frame's index in every partition, unless both have known divisions.

With p coefficients, each cluster or period is condensed to at most p + 1 rows. Those are sent to
your own process, where every method runs.

A *pass* reads the used columns of every partition, and does about p² operations a row. A fit makes
these passes:

- One for means and variances, if the formula has ``center`` or ``scale``.
- One for the rows and levels.
- One to check that a spline, or a function that hadframe does not know, works row by row.
- Two for least squares and the leverages, and up to two more if the design is ill-conditioned.
- About two for the noise variances on tall data. High leverages can raise that to tens.
- One or two for the variances and their degrees of freedom, or about four for ``hadamard-welch``.

Outcomes with missing values of their own are fitted one by one. ``predict(newdata)`` makes further
passes if an interaction lacks one of its lower-order terms. The logger ``hadframe.dask`` records
each pass at the debug level.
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
