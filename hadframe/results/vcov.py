"""The covariance matrix of the coefficients."""

import numpy as np
import pandas as pd

from hadframe.core.inference.batched import can_batch
from hadframe.core.intervals.method import Method
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import BatchedDesigns
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock
from hadframe.utils.limits import require_memory


def vcov(analysis: Analysis, method: Method) -> pd.DataFrame:
    """Return the covariance; for several cells, one below another."""
    names = pd.Index(analysis.coefficients, name="coefficient")
    count = len(analysis.keys)
    require_memory(
        float(count) * len(names) ** 2,
        f"The covariance of {len(names):,} coefficients",
        "Use contrast() for the combinations that matter",
    )
    matrices = np.full((count, len(names), len(names)), np.nan)

    def fill(design: FittedDesign) -> list[ResultBlock]:
        items = analysis.items(design)
        scale = np.outer(design.targets.length, design.targets.length)
        for cells, inference in design.batches:
            matrices[np.ix_(cells, items, items)] = inference.matrix(method) * scale
        return []

    def fill_batched(batched: BatchedDesigns) -> list[ResultBlock]:
        items = analysis.items(batched)
        length = batched.inference.targets.length
        scale = length[:, :, None] * length[:, None]
        matrices[np.ix_(batched.cells, items, items)] = batched.inference.matrix(method) * scale
        return [ResultBlock(batched.cells, items, {})]

    if_batched = fill_batched if can_batch([method]) else None
    analysis.collect("covariance", 0, method.estimator.needs, fill, if_batched)
    index = names
    if analysis.keys.axes:
        keys = analysis.keys.avoiding(["coefficient"]).columns(np.arange(count).repeat(len(names)))
        index = pd.MultiIndex.from_arrays(
            [*keys.values(), np.tile(names, count)], names=[*keys, "coefficient"]
        )
    return pd.DataFrame(matrices.reshape(len(index), len(names)), index, names.rename(None))
