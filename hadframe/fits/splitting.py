"""Taking a fit of several outcomes or groups apart."""

from typing import Self

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.data.source import caller_scope
from hadframe.design.build import Empty
from hadframe.display.notes.notices import cause_of, name_cells
from hadframe.errors import InferenceWarning, UnsupportedError, warn
from hadframe.fits.publishing import Publishable
from hadframe.fits.view import in_fit_context
from hadframe.utils.progress import Bar


class Splittable(Publishable):
    """A fit that may hold several."""

    __slots__ = ()

    @in_fit_context
    def split(self) -> list[Self]:
        """Return one ordinary fit for each group and outcome, in the order of ``glance``.

        Each is fitted again, on its group's rows alone, so this takes as long as a loop.
        ``ETable(fit.split())`` heads each column with its outcome and group. Those that could not
        be fitted are left out, with a warning that names them. Grids and the stages of ``iv`` are
        refused.

        Examples
        --------
        >>> [int(one.nobs) for one in hadframe.ols("y ~ x", df, by="g").split()]
        [20, 20, 20]
        """
        analysis = self._analysis
        if len(analysis.keys) == 1 and analysis.groups is None:
            return [self]
        if analysis.is_stage:
            raise UnsupportedError(
                "A stage of a fit with instruments cannot be split. Split that fit first, as in "
                "[one.first_stage() for one in iv_fit.split()]."
            )
        is_fitted = np.ones(len(analysis.keys), bool)
        for part in analysis.parts:
            is_fitted[part.cells] = not isinstance(part, Empty)
        cells = np.flatnonzero(is_fitted)

        fits = []
        bar = Bar("split", len(cells))
        try:
            for alone in analysis.each_alone(cells, caller_scope()):
                alone.warned = set(analysis.warned)
                fits.append(type(self)(alone.with_default_methods()))
                bar.advance(1)
        finally:
            bar.close()
        if len(unfitted := np.flatnonzero(~is_fitted)):
            warn(
                f"split() leaves out {name_cells(analysis, unfitted)}, which could not be fitted."
                f"{cause_of(analysis, Status.NO_DATA, unfitted[0])}",
                InferenceWarning,
            )
        return fits
