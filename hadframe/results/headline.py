"""The first method's results, as ``params`` and its kin and published tables show them."""

import pandas as pd

from hadframe.fitting.analysis import Analysis


def headline(analysis: Analysis, columns: list[str], alpha: float | None = None) -> pd.DataFrame:
    """Return some columns of the first method's results, indexed by the keys and coefficient."""
    request = analysis.request
    with request.fit_context():
        results = analysis.estimates(request.methods[:1], request.alpha_or_default(alpha), columns)
        table = results.to_frame()
    keys_and_coefficient = list(table.columns[: len(analysis.keys.axes) + 1])
    return table.set_index(keys_and_coefficient)[columns]
