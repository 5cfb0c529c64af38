"""Read a formula on a Dask frame. This is the entry to the package.

One pass learns the levels and the means, which fix the design, and another sums its
cross-products. A stateful transform, such as ``poly(x, 2)``, takes a pass before them.
A design that needs more than means is built on a sample, which takes a pass between.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hmodels._errors import DataError, FormulaError
from hmodels._limits import check_dense, check_memory
from hmodels.design.columns import Design
from hmodels.formula import monomials
from hmodels.formula.binding import Bound, bind, tidy
from hmodels.formula.expression import Expression
from hmodels.formula.reader import columns_used
from hmodels.formula.syntax import factor_column, reads_as_text
from hmodels.formula.terms import Terms
from hmodels.partitions.crossing import Crossed, cross
from hmodels.partitions.fold_assignment import FoldAssigner
from hmodels.partitions.passes import (
    DaskFrame,
    changed_error,
    empty_like,
    only,
    with_flags,
)
from hmodels.partitions.revisiting import Folded, Revisited
from hmodels.partitions.sampling import draw, draw_any
from hmodels.partitions.stand_in import SurveyedTerms
from hmodels.partitions.sums import Sums
from hmodels.partitions.survey import Task, survey
from hmodels.partitions.transforms import teach
from hmodels.response.base import ResponseModel
from hmodels.response.lookup import for_support
from hmodels.table.frames import Header, is_partitioned
from hmodels.table.gaps import modelled_notes
from hmodels.table.observations import Observations

_SPARE_CELLS = 5_000_000  # folds that nobody asked for are summed up to this size


class Source:
    """A surveyed frame, whose ``terms`` are ready for a design to be built."""

    def __init__(
        self,
        formula: str,
        data: DaskFrame,
        scope: Mapping[str, object],
        kind: ResponseModel,
        *,
        needs_rows: bool,
        tidies: bool,
        weights: str | None,
        offset: str | None,
        freq_weights: str | None,
        groups: str | None,
        folds: str | None,
        missing: str,
    ) -> None:
        beside = weights, offset, freq_weights, groups, folds
        header = Header(empty_like(data, "data"))

        def choose(names: list[str], responses: list[str]) -> list[str]:
            if not (tidies or missing == "model"):
                return names
            read = only(data, [*names, *responses, freq_weights or ""])
            return tidy(Header(draw_any(read)), freq_weights, missing, names, responses)

        bound = bind(formula, header, scope, kind, *beside, choose=choose)
        self._family = for_support(kind, bound.kind.support)
        self._family.require("sums", FormulaError)
        if bound.bars:
            raise FormulaError(
                "Random terms need each group's rows together, which a Dask frame does "
                "not give. Fit to data.compute(), or to a sample of the groups."
            )
        reader = replace(bound.reader, models_gaps=missing == "model")
        expressions = _expressions(bound)
        named = [name for name in beside if name is not None]
        for name in named:
            bound.binder.header.series(name)
        self._data = with_flags(
            only(data, [*(reader.kinds or {}), *named]), _computed_with(bound)
        )
        units = ("groups", groups) if folds is None else ("cv", folds)
        task = Task(reader, [e.code for e in bound.factors], expressions, units)
        everything = [*task.beside, *expressions.values()]
        _refuse_lazy_names(everything)
        teach(self._data, reader, everything, missing)

        self._survey = found = survey(self._data, task)
        self.notes = found.tally.notes(missing)
        kinds = {name: found.contents[name].kind for name in reader.kinds or {}}
        for name in (name for name in kinds if kinds[name].name == "text"):
            bound.refuse_misread(name, found.contents[name].sample())
        for expression in everything:
            expression.kinds = {n: kinds[n] for n in expression.columns.values()}
        self._task = replace(task, reader=replace(reader, kinds=kinds))
        gaps = found.tally.gaps
        gaps.warn_if_many(() if reader.models_gaps else bound.predictors)
        self.reader = replace(self._task.reader, gaps=gaps if gaps.incomplete else None)
        self.notes += modelled_notes(found.gaps)
        self.sample: Observations | None = None
        needs_rows |= any(found.gaps.values())
        if needs_rows or reader.mixture or not self._family.linear:
            self._drawn = draw(self._data, self._task)
            reader.response.numbers(self._drawn.table, learn=True)  # the two classes
            self.sample = self._drawn.observations(self.reader)
            self._family.check(self.sample, reader.response.name)
            self.reader = replace(self.reader, mixture=bound.mixture_of(self.sample))
            self.sample = self.reader.blended(self.sample)
            self._drawn = replace(self._drawn, table=self.sample.table)
            learned = replace(self._task.reader, mixture=self.reader.mixture)
            self._task = replace(self._task, reader=learned)
        if self.sample and needs_rows:
            rows = bound.binder, self.sample.table, self.sample.freq_weights
            shares = reader.components
            self.terms = Terms(bound.terms, bound.intercept, *rows, components=shares)
            self.weights = self.sample.weights
        else:
            surveyed = SurveyedTerms(bound, expressions, found)
            self.terms, self.weights = surveyed, surveyed.weights
        self.notes += self.terms.notes()
        if self.sample and needs_rows and len(self.sample) < found.tally.used:
            self.notes.append(
                f"A sample of {len(self.sample):,} rows chose the columns (centres, "
                "knots and any screened pairs), and all the rows gave the fit."
            )

    def sums(self, design: Design, folds: int | None, seed: int, asked: bool) -> Sums:
        """Sum by fold, or by label if None. Unless ``asked``, folds may be merged."""
        found, width = self._survey, len(design.names) + 1
        check_dense(width - 1, "A fit to a Dask frame", 10)
        by_copy = self._task.units[1] is None and found.tally.size > found.tally.used
        assigner = FoldAssigner.of(found.units, folds, seed, by_copy)
        if not asked and assigner.folds * width**2 > _SPARE_CELLS:
            assigner = FoldAssigner(1, assigner.salt)
        check_memory(
            2 * assigner.folds * width**2,
            f"The cross-products of {assigner.folds:,} folds",
            "Use fewer folds or terms, or criterion='bic'.",
        )
        total = cross(self._data, self._task, design, assigner)
        if (size := sum(total.counts.values())) != found.tally.size:
            raise changed_error(found.tally.size, size)
        filled = sorted(total.moments)
        moments = [total.moments[fold] for fold in filled]
        counts = np.array([total.counts[fold] for fold in filled])
        distinct = np.array([len(np.unique(v.values)) for v in self.terms.learned])
        parts = moments, counts, total.log_weights, self._derived(total), distinct
        if self._family.linear:
            return Sums(*parts)
        is_whole = len(self._drawn.positions) == found.tally.used
        frame = Folded(
            self._data, self._task, assigner, np.array(filled), self._drawn, is_whole
        )
        trials = [total.moments[f].weight / total.row_weights[f] for f in filled]
        return Revisited(*parts, frame, np.array(trials))

    def _derived(self, total: Crossed) -> dict[str, object]:
        """Return the derived values that a fit with rows computes from them."""
        size, ranges = self._survey.tally.size, self._survey.ranges
        average = sum(fold.weight for fold in total.moments.values()) / size
        harmonic = size / total.inverse_weights  # the same only for equal weights
        found: dict[str, object] = {"whole_response": not total.fractions}
        if self._family.support == "proportion" and not total.fractions:
            found["overdispersion"] = None  # which 0s and 1s cannot show
        return found | {
            "ranges": {name: (ends.low, ends.high) for name, ends in ranges.items()},
            "response_spread": _response_spread(total, size),
            "fingerprint": f"{total.fingerprint % 2**64:x}",
            "weight_facts": {
                "weight": harmonic,
                "weighted": float(average > harmonic * (1 + 1e-12)),
            },
        }


def _response_spread(total: Crossed, size: int) -> float:
    [(name, moments)] = total.response.items()
    spread = np.sqrt(moments.scatter.item() / moments.weight * size / (size - 1))
    if not abs(moments.mean.item()) + spread <= 1e100:
        raise DataError(f"{name} is too large to compute with. Use larger units.")
    return float(spread)


def _expressions(bound: Bound) -> dict[str, Expression]:
    """The factors, and the variables that they are powers and products of."""
    found = {factor.code: factor for factor in bound.factors}
    atoms = [atom for code in found for atom, _ in monomials.decompose(code)[1]]
    return found | {atom: bound.binder(atom) for atom in atoms if atom not in found}


def _computed_with(bound: Bound) -> set[str]:
    """The columns for which it matters whether they hold True or "True"."""
    plain = (e for e in bound.factors if not (e.column or factor_column(e.code)))
    found = [*plain, *bound.reader.response.expressions, *bound.reader.offsets]
    as_text = columns_used([e for e in found if reads_as_text(e.code)])
    return set(columns_used(found)).difference(as_text)


def _refuse_lazy_names(expressions: list[Expression]) -> None:
    for expression in expressions:
        for name, value in expression.bound.items():
            if is_partitioned(value):
                raise FormulaError(
                    f"{expression.code} uses {name}, a Dask collection outside the "
                    "data. Make it a column with data.assign(), or compute it first."
                )
