"""The tables that only a fit with instruments has."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from hadframe.core.instruments import diagnostics as instrument_tests
from hadframe.core.instruments.inversion import Interval
from hadframe.core.instruments.inverted import inversions_of
from hadframe.core.intervals.estimates import JointTest
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable
from hadframe.models.iv.two_stages import in_stages, instrument_methods
from hadframe.models.iv.views import estimated_instrumented, instrumented_designs

_TEST_COLUMNS = ("statistic", "df_num", "df_denom", "p_value", "status")


def confidence_set(analysis: Analysis, method: Method, alpha: float) -> ResultTable:
    """Tabulate the pieces of the set of each instrumented coefficient. An empty set has none."""
    names = analysis.featured

    def compute(given: FittedDesign) -> Iterator[ResultBlock]:
        design = in_stages(given)
        (results,) = design.inference.results([method], alpha)
        for outcome in range(len(design.cells)):
            for name, place in zip(design.instrumented_names, design.instrumented, strict=True):
                at = outcome, place
                pieces = [Interval(results.conf_low[at], results.conf_high[at])]
                if results.status[at] == Status.REJECTED:
                    continue
                if not method.interval.serves_any_target and not np.isnan(pieces[0].low):
                    pieces = inversions_of(design.inference, method)[outcome].pieces(alpha)
                low, high = np.transpose(pieces)[:, :, None]
                values = {"conf_low": low, "conf_high": high, "status": results.status[at]}
                yield ResultBlock(
                    design.cells[[outcome]], np.full(len(pieces), names.index(name)), values
                )

    blocks = analysis.collect("sets", len(names), analysis.request.needs_of([method]), compute)
    columns = ("conf_low", "conf_high", "status")
    if not blocks:  # a table with the same columns and no row
        no_items = np.empty(0, np.intp)
        blocks = [ResultBlock(np.zeros(1, np.intp), no_items, {})]
    return ResultTable(analysis.keys, blocks, columns, "coefficient", names, [method])


def tests_table(analysis: Analysis, method: Method | None) -> ResultTable:
    """Tabulate the tests of the first stage, of over-identification and of endogeneity."""
    request = analysis.request
    method_table = instrument_methods(request)
    designs = instrumented_designs(analysis)
    names = estimated_instrumented(analysis)
    for_endogeneity = method or method_table.first_stage_method
    for_first_stage = for_endogeneity
    has_several = any(len(design.instrumented) > 1 for design in designs)
    # The conditional F is Wald's.
    if has_several and for_first_stage.name not in method_table.methods:
        for_first_stage = method_table.customary
    uncorrected = method_table.uncorrected

    def block(
        cells: Array, items: list[int], test: JointTest, shape: tuple[int, int]
    ) -> ResultBlock:
        values = {name: one.reshape(*shape, 1) for name, one in asdict(test).items()}
        return ResultBlock(cells, np.array(items), values)

    def compute(given: FittedDesign) -> Iterator[ResultBlock]:
        design = in_stages(given)
        cells = design.cells
        fit = design.two_stages
        columns = [names.index(name) for name in design.instrumented_names]
        first_stage = instrument_tests.first_stage_test(design.stages, for_first_stage, request)
        yield block(cells, columns, first_stage, (1, -1))
        hansen = instrument_tests.over_identification(fit, uncorrected)
        yield block(cells, [len(names)], hansen, (-1, 1))
        endogeneity = instrument_tests.endogeneity(fit, for_endogeneity, request)
        yield block(cells, [len(names) + 1], endogeneity, (-1, 1))

    tests = [*["first-stage"] * len(names), "over-identification", "endogeneity"]
    methods = [*[for_first_stage] * len(names), uncorrected, for_endogeneity]
    item_keys = {
        "test": pd.Index(tests),
        "instrumented": pd.Index([*names, *[", ".join(names)] * 2]),
    }
    blocks = analysis.collect("tests", len(tests), request.needs_of(methods), compute)
    method_names = np.array([one.name for one in methods], object)[:, None]
    named = [
        replace(one, values={**one.values, "method": method_names[one.items]}) for one in blocks
    ]
    columns = ("method", *_TEST_COLUMNS)
    return ResultTable(analysis.keys, named, columns, "test", tests, item_keys=item_keys)
