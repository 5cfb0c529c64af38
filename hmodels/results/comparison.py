"""Fits side by side."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, DataError, listing
from hmodels.fitted.along_path import fold_numbers
from hmodels.fitted.record import Fit, derived
from hmodels.report.layout import Report, ShownAsSummary, number, probability
from hmodels.report.summary import chosen_by, rule_name
from hmodels.results.results import Results
from hmodels.table.cells import Label

Entries = dict[Hashable, tuple[str, Any]]  # by what each is made of: a name and value


class Comparison(ShownAsSummary):
    """A column per fit."""

    def __init__(self, fits: dict[str, Results]) -> None:
        self._same_folds = {
            name: fit.cv is not None
            and all(_same_folds(fit, other) for other in fits.values())
            for name, fit in fits.items()
        }
        self._fits = fits

    def _table(self, columns: list[Entries], absent: object) -> pd.DataFrame:
        """A row per key, under the first name met for it, so that b:a is a:b."""
        names: dict[Hashable, str] = {}
        for column in columns:
            names = names | {
                k: name for k, (name, _) in column.items() if k not in names
            }
        rows = [
            [column.get(key, ("", absent))[1] for column in columns] for key in names
        ]
        return pd.DataFrame(rows, list(names.values()), list(self._fits))

    @property
    def _records(self) -> list[Fit]:
        return [results._fit for results in self._fits.values()]

    @property
    def selected(self) -> pd.DataFrame:
        """For each term that any fit selects, which do."""
        return self._table(
            [_terms(fit, lambda term: True) for fit in self._records], False
        )

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients that any fit uses; 0.0 if dropped, NaN if not offered."""
        used = [_coefficients(fit, fit.terms) for fit in self._records]
        names = {key: name for own in used[::-1] for key, (name, _) in own.items()}
        keys, columns = [key for own in used for key in own], []
        for fit in self._records:
            offered = _coefficients(fit, range(len(fit.estimate.selected)))
            columns.append(
                {k: (names[k], offered.get(k, ("", np.nan))[1]) for k in keys}
            )
        return self._table(columns, np.nan)

    @property
    def statistics(self) -> pd.DataFrame:
        """Size and criteria, with cross-validation scores if the folds agree."""
        columns = {
            name: {
                "terms": len(fit.selected),
                **{
                    key: getattr(fit, key)
                    for key in ("df_model", "rsquared", "llf", "aic", "bic")
                },
                "cv": fit.cv.score if fit.cv and self._same_folds[name] else np.nan,
            }
            for name, fit in self._fits.items()
        }
        return pd.DataFrame(columns, dtype=float)

    def summary(self) -> Report:
        """The table of coefficients and criteria."""
        fits, statistics = self._fits.values(), self.statistics
        rows = [["", *self._fits], *self._term_rows()]
        is_linear = all(fit.family.linear for fit in self._records)
        explained = "R-squared" if is_linear else "Dev. explained"
        facts = [
            ["", *self._fits],
            ["Heredity", *(rule_name(fit.heredity) for fit in fits)],
            ["Chosen by", *(chosen_by(fit._fit) for fit in fits)],
            ["Terms", *(f"{value:.0f}" for value in statistics.loc["terms"])],
            [explained, *map(probability, statistics.loc["rsquared"])],
        ]
        if any(random := [_random_terms(fit) for fit in self._records]):
            facts.append(["Random", *random])
        for key, label in (("df_model", "Df Model"), ("aic", "AIC"), ("bic", "BIC")):
            facts.append([label, *(f"{value:.2f}" for value in statistics.loc[key])])
        if any(self._same_folds.values()):
            facts.append(["CV score", *map(number, statistics.loc["cv"])])
        title = f"Fits of {next(iter(fits)).model.endog_names} compared"
        return Report(
            title, [], [rows, facts], ["A blank is a term left out."], self._notes()
        )

    def _term_rows(self) -> list[list[str]]:
        columns = [_cells(fit) for fit in self._records]
        return [list(row) for row in self._table(columns, "").itertuples()]

    def _notes(self) -> list[str]:
        fits, notes = list(self._fits.values()), []
        if any(fit.cv for fit in fits) and not any(self._same_folds.values()):
            notes.append(
                "Cross-validation scores are left out, because the folds or the "
                "families differ. Give every fit the same cv=, groups= and seed=."
            )
        designs = (fit._fit.reported_design for fit in fits)
        shown = [
            design.reported_centers().empty
            for design in designs
            if design.parametric_among(range(len(design.graph.names)))
        ]
        if len(set(shown)) > 1:
            notes.append(
                "Products are centred in some fits and not in others, so their "
                "parents' coefficients differ in meaning; raw_params is comparable."
            )
        if len({fit._fit.family.name for fit in fits}) > 1:
            notes.append("The families differ, so compare the criteria with care.")
        if len(set(map(_classes, self._records)) - {()}) > 1:
            firsts = listing(str(own[0]) for own in map(_classes, self._records) if own)
            notes.append(
                "The classes differ in order or in spelling, so the coefficients "
                f"may differ in meaning. The first classes are: {firsts}."
            )
        if len(set(map(_random_terms, self._records))) > 1:
            notes.append(
                "The random terms differ, and the share explained and any CV score are "
                "measured given them. Compare the fits by AIC or BIC."
            )
        return notes


def _random_terms(fit: Fit) -> str:
    return ", ".join(name for own in fit.design.random for name in own.components)


def _coefficients(fit: Fit, terms: Iterable[int]) -> Entries:
    """Return the intercept and the coefficients of the parametric terms."""
    design, entries = fit.design, {}
    for column in design.columns_of(design.parametric_among(terms)).tolist():
        name, term = design.names[column], design.term_of[column]
        is_whole = term >= 0 and name == design.graph.names[term]
        key = design.term_keys[term] if is_whole else design.column_keys[column]
        entries[key] = name, fit.params[column]
    return entries


def _terms(fit: Fit, value: Callable[[int], object]) -> Entries:
    keys, names = fit.design.term_keys, fit.design.graph.names
    return {keys[term]: (names[term], value(term)) for term in fit.terms}


def _cells(fit: Fit) -> Entries:
    own, edf = _coefficients(fit, fit.terms), fit.estimate.edf
    cells: Entries = {key: (name, number(value)) for key, (name, value) in own.items()}
    for term in fit.design.components_among(fit.terms):
        text = f"edf {np.asarray(edf)[term]:.1f}"
        cells[fit.design.term_keys[term]] = fit.design.graph.names[term], text
    return cells


@derived("fingerprint")
def _fingerprint(fit: Fit) -> str | None:
    """A Dask frame's rows are known by a hash, which its sums bring with them."""
    return None


def _classes(fit: Fit) -> tuple[Label, ...]:
    """Return the response's classes, of which a censored time's status has none."""
    response = fit.reader.response
    return () if response.support == "survival" else tuple(response.levels or ())


def _same_response(one: Fit, other: Fit) -> bool:
    """Classes are the same if they divide the rows alike, however they are numbered."""
    values = [one.data.y, other.data.y]
    if _classes(one) and _classes(other):
        values = [pd.factorize(y)[0] for y in values]
    return np.array_equal(values[0], values[1])


def _same_folds(one: Results, other: Results) -> bool:
    """Whether their scores can be compared; a fit without folds is no obstacle."""
    if other.cv is None:
        return True
    families = {fit._fit.family.name for fit in (one, other)}
    plans = [fit._fit.procedure.tuning.cv for fit in (one, other)]
    numbers = [pd.factorize(fold_numbers(fit._fit))[0] for fit in (one, other)]
    if len(splits := [plan for plan in plans if isinstance(plan, list)]) == 2:
        parts = [[rows for split in plan for rows in split] for plan in splits]
        if len(parts[0]) != len(parts[1]) or not all(map(np.array_equal, *parts)):
            return False
    return len(families) == 1 and np.array_equal(*numbers)


def compare(*results: Results, names: Sequence[str] | None = None) -> Comparison:
    """Set fits of the same rows side by side.

    Examples
    --------
    >>> import hmodels
    >>> from statsmodels.datasets import stackloss
    >>> plant = stackloss.load_pandas().data
    >>> formula = "STACKLOSS ~ (AIRFLOW + WATERTEMP + ACIDCONC)**2"
    >>> fits = hmodels.garrote(formula, plant), hmodels.shim(formula, plant)
    >>> hmodels.compare(*fits).statistics.loc["terms"].to_dict()
    {'Structured garrote': 3.0, 'SHIM': 3.0}
    """
    if not results or not all(isinstance(fit, Results) for fit in results):
        raise ArgumentError(
            "compare takes results of hmodels' fit functions: compare(a, b)."
        )
    titles = [fit._fit.estimate.method.title for fit in results]
    if names is None:
        names = [
            title if titles.count(title) == 1 else f"({i}) {title}"
            for i, title in enumerate(titles, 1)
        ]
    if (
        isinstance(names, str)
        or len(set(names)) != len(results)
        or len(names) != len(results)
    ):
        raise ArgumentError(
            f"names must be {len(results)} different names, not {names!r}."
        )
    prints = {_fingerprint(fit._fit) for fit in results}
    if len(prints) > 1:
        raise DataError(
            "A fit to a Dask frame can be compared only with other fits to Dask frames "
            "that have the same rows, response and weights. Drop incomplete rows "
            "first, and fit all to that one frame."
        )
    if None not in prints:
        return Comparison(dict(zip(map(str, names), results)))
    first = results[0]._fit.data
    for name, fit in zip(names[1:], results[1:]):
        data = fit._fit.data
        if not data.index.equals(first.index):
            raise DataError(
                f"{names[0]} and {name} were fitted to different rows ({len(first)} "
                f"and {len(data)}), or to rows in another order. Drop incomplete rows "
                "first, and fit both to that one table."
            )
        parts = ("weights", "trials", "frequencies", "times", "strata")
        if not _same_response(results[0]._fit, fit._fit) or not all(
            np.array_equal(getattr(data, p), getattr(first, p)) for p in parts
        ):
            raise DataError(
                f"{names[0]} and {name} have different responses or weights in their "
                "rows, so their criteria cannot be compared. Fit both to the same "
                "response."
            )
    return Comparison(dict(zip(map(str, names), results)))
