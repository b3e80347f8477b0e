"""How factors become columns: formulaic chooses the codings, and names their columns."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.parser.types import Factor as FormulaicFactor
from formulaic.parser.types import Term as FormulaicTerm
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts
from scipy import sparse

from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import Variable, normalise, recode
from hadframe.errors import FormulaError, LimitError, listing
from hadframe.formula.gathering import NO_GATHERING, Gathering
from hadframe.formula.syntax import Factor, Term
from hadframe.formula.values import Value
from hadframe.utils import limits
from hadframe.utils.caching import lazy
from hadframe.utils.threads import PARSING

Scoped = tuple[tuple[Factor, bool], ...]
"""A product of factors, and for each whether it drops a column that earlier terms span."""


def scope_terms(terms: Sequence[Term], values: Mapping[Factor, Value]) -> list[list[Scoped]]:
    """Split each term into the products of codings that keep the design of full rank."""
    spanning = {factor for factor, value in values.items() if value.spans_intercept}
    involved: dict[Factor, int] = {}
    for term in terms:
        count = len(spanning.intersection(term.factors))
        if count > limits.MAX_INTERACTING_FACTORS:
            raise LimitError(
                f"The term {term.label} crosses {count} factors, past the limit of "
                f"{limits.MAX_INTERACTING_FACTORS}. Combine some of them into one column."
            )
        if count:
            for factor in term.factors:
                involved.setdefault(factor, len(involved))
    # Only terms made wholly of those factors can overlap, so formulaic is asked about no other.
    asked = [
        term for term in terms if involved and all(factor in involved for factor in term.factors)
    ]
    shape = tuple(tuple(involved[factor] for factor in term.factors) for term in asked)
    factors = list(involved)
    chosen = _ask_formulaic(shape, tuple(factor in spanning for factor in factors)) if asked else []
    answers = {
        term: [tuple((factors[number], reduced) for number, reduced in scope) for scope in scopes]
        for term, scopes in zip(asked, chosen, strict=True)
    }
    return [
        answers.get(term, [tuple((factor, False) for factor in term.factors)]) for term in terms
    ]


@lru_cache(maxsize=256)
def _ask_formulaic(
    terms: tuple[tuple[int, ...], ...], spanning: tuple[bool, ...]
) -> list[list[list[tuple[int, bool]]]]:
    """Have formulaic build a two-row fallback for the data, and read off the structure it chose."""
    frame = pd.DataFrame(
        {
            f"f{n}": pd.Categorical([0, 1]) if spans else [0.0, 1.0]
            for n, spans in enumerate(spanning)
        }
    )
    intercept = [FormulaicFactor("1", eval_method="literal")]
    products = [
        FormulaicTerm([FormulaicFactor(f"f{n}", eval_method="lookup") for n in term] or intercept)
        for term in terms
    ]
    with PARSING:  # formulaic parses the 1 of the intercept, and the names
        unfitted = ModelSpec.from_spec(Formula(products, _ordering="none"), output="numpy")
        spec: Any = unfitted.get_model_matrix(frame).model_spec
    return [
        [
            [(int(part.factor.expr[1:]), part.reduced) for part in scoped.factors]
            for scoped in row.scoped_terms
        ]
        for row in spec.structure
    ]


@dataclass(frozen=True)
class NumericCoding:
    """The columns of a numeric factor, and their names. ``kept`` is None for a single one.

    ``fields`` tell several columns apart, as the 1 does in ``bs(x)[1]``.
    """

    factor: Factor
    names: list[str]
    kept: list[int] | None = None
    boolean: bool = False
    fields: tuple[Any, ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    @property
    def named_base(self) -> Array:
        """No column is that of a base level."""
        return np.zeros(len(self), bool)

    def column(self, variable: Variable, index: int) -> Array:
        """Return one column."""
        return variable.values if self.kept is None else variable.values[:, self.kept[index]]


@dataclass(frozen=True)
class LevelCoding:
    """The columns of a categorical factor, under one of formulaic's contrasts.

    The ``periods`` of an ``i()`` are its levels with each reference apart.
    """

    factor: Factor
    levels: pd.Index
    contrasts: Any
    reduced: bool
    indicators: bool = False
    gathering: Gathering = NO_GATHERING
    periods: pd.Index | None = None

    def __len__(self) -> int:
        n_dropped = 1 if self.reduced else 0
        if isinstance(self.contrasts, CustomContrasts) and len(self.levels) > n_dropped:
            return int(self.contrasts.contrasts.shape[1])
        return len(self.levels) - n_dropped

    @property
    def is_dummies(self) -> bool:
        """Whether each column is the indicator of one level."""
        return isinstance(self.contrasts, TreatmentContrasts) or not (
            self.reduced or isinstance(self.contrasts, CustomContrasts)
        )

    @lazy
    def _fields(self) -> list[Any]:
        if not len(self):
            return []
        try:
            return list(
                self.contrasts.get_coding_column_names(
                    self.levels.tolist(), reduced_rank=self.reduced
                )
            )
        except ValueError as error:
            raise self._misfit(error) from None

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        pattern = self.contrasts.get_factor_format([], reduced_rank=self.reduced)
        pattern = "{name}::{field}" if self.indicators else pattern
        return [pattern.format(name=self.factor.name, field=field) for field in self._fields]

    @lazy
    def dummy_levels(self) -> Array:
        """The level that each column indicates, where they are dummies."""
        places = np.arange(len(self.levels))
        if not self.reduced:
            return places
        pairs = zip(self.levels.tolist(), self._fields, strict=False)
        base = next((place for place, (level, field) in enumerate(pairs) if level != field), -1)
        return np.delete(places, base)

    @property
    def named_base(self) -> Array:
        """Which column, if any, belongs to a base level that the user has named."""
        if self.reduced or not isinstance(self.contrasts, TreatmentContrasts):
            return np.zeros(len(self), bool)
        base = self.contrasts.base
        return np.array([bool(level == base) for level in self.levels.tolist()])

    @property
    def base(self) -> object:
        """The reference level; or all the levels, for a coding such as contr.sum."""
        if not self.is_dummies:
            return tuple(self.levels.tolist())
        return self.levels.delete(self.dummy_levels).tolist()[0]

    @lazy
    def matrix(self) -> Any:
        """The sparse (columns, levels) matrix of the coding."""
        if self.is_dummies or not len(self):
            return sparse.eye(len(self.levels), format="csr")[self.dummy_levels[: len(self)]]
        try:
            dense = self.contrasts.get_coding_matrix(
                self.levels.tolist(), reduced_rank=self.reduced
            )
            return sparse.csr_matrix(dense.to_numpy(np.float64).T)
        except (ValueError, TypeError) as error:
            raise self._misfit(error) from None

    def _misfit(self, error: Exception) -> FormulaError:
        return FormulaError(
            f"The contrasts of {self.factor.name} do not fit its levels in the rows used, which "
            f"are {listing(map(repr, self.levels.tolist()))}. {error}"
        )

    def gathered(self, values: pd.Index) -> Variable:
        """Return the levels that some values of the factor fall in, after any window or pooling."""
        variable = normalise(self.factor.name, values).coded()
        return self.gathering.pooled(self.gathering.windowed(variable))

    def column(self, variable: Variable, index: int) -> Array:
        """Return one column."""
        if self.is_dummies:
            return np.asarray(variable.values == self.dummy_levels[index])
        return np.asarray(self.matrix[index].toarray()[0].take(variable.values))


Coding = NumericCoding | LevelCoding


def coding_of(factor: Factor, value: Value, *, reduced: bool) -> Coding:
    """Return a factor's coding, with or without the column that the intercept makes redundant."""
    if value.variable.labels is None:
        if value.fields is None:
            return NumericCoding(factor, [factor.name], None, value.variable.kind == "boolean")
        fields = value.fields
        dropped = fields.index(value.drop_field) if value.drop_field in fields else 0
        kept = [place for place in range(len(fields)) if not (reduced and place == dropped)]
        names = [value.pattern.format(name=factor.name, field=fields[place]) for place in kept]
        return NumericCoding(factor, names, kept, fields=tuple(fields[place] for place in kept))
    contrasts = TreatmentContrasts if value.contrasts is None else value.contrasts
    if inspect.isclass(contrasts) and issubclass(contrasts, Contrasts):
        contrasts = contrasts()
    if not isinstance(contrasts, Contrasts):
        try:
            contrasts = CustomContrasts(contrasts)
            if contrasts.contrasts.ndim != 2:
                raise ValueError
        except (ValueError, IndexError):
            raise FormulaError(
                f"The second argument in {factor.name} must be a coding such as contr.sum or "
                "contr.treatment(base='a'), or a matrix."
            ) from None
    levels = value.variable.labels
    declared = value.declared
    if isinstance(contrasts, CustomContrasts) and len(contrasts.contrasts) == len(declared) > len(
        levels
    ):
        rows = recode(
            Variable(factor.name, "category", np.arange(len(levels)), levels), declared
        ).values
        contrasts = CustomContrasts(contrasts.contrasts[rows], names=contrasts.contrast_names)
    if not value.indicators:
        return LevelCoding(factor, levels, contrasts, reduced)
    gathering = value.gathering
    periods = value.with_references_apart().variable.labels
    gathering.check_references(factor.name, periods)
    reduced |= bool(gathering.references)
    return LevelCoding(factor, levels, contrasts, reduced, True, gathering, periods)
