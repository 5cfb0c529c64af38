"""Repeat the whole procedure on resampled rows."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    check_level,
    check_whole,
    count,
    listing,
    warn,
)
from hmodels._parallel import run_tasks
from hmodels._types import Array
from hmodels.fitted.parts import as_reported
from hmodels.model.problem import Problem
from hmodels.report.layout import Report, ShownAsSummary, number
from hmodels.table.observations import Observations
from hmodels.tuning.selection import Procedure, select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hmodels.results.results import Results

_MOST_ROWS = 25


class Bootstrap(ShownAsSummary):
    """How often each term is selected, and how its coefficients vary."""

    def __init__(
        self,
        results: "Results",
        params: Any,
        selected: Array,
        alpha: float,
        failed: int,
    ) -> None:
        self._results, self._params, self._selected = results, params, selected
        self._design, self._alpha, self._failed = results._source.design, alpha, failed

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, a row per resample; 0.0 where a term was dropped."""
        return pd.DataFrame(self._params.toarray(), columns=self._design.names)

    @property
    def selected(self) -> pd.DataFrame:
        """Which terms were selected, a row per resample."""
        return pd.DataFrame(self._selected, columns=self._design.graph.names, copy=True)

    @property
    def frequency(self) -> pd.Series:
        """The share of resamples that select each term."""
        return self.selected.mean().astype(float).rename("frequency")

    @property
    def models(self) -> pd.DataFrame:
        """The distinct models, the most frequent first."""
        names = self._design.graph.names
        counts = Counter(
            tuple(names[j] for j in np.flatnonzero(row)) for row in self._selected
        )
        rows = [
            (terms, times / len(self._selected))
            for terms, times in counts.most_common()
        ]
        return pd.DataFrame(rows, columns=["terms", "frequency"])

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Percentile intervals, in which a dropped term counts as zero."""
        alpha = self._alpha if alpha is None else check_level(alpha)
        limits = np.nanquantile(
            self._params.toarray(), [alpha / 2, 1 - alpha / 2], axis=0
        )
        return pd.DataFrame(limits.T, index=self._design.names)

    def summary_frame(self) -> pd.DataFrame:
        """A row per coefficient, with its term's frequency and its interval."""
        terms, limits = self._design.term_of, self.conf_int()
        return pd.DataFrame(
            {
                "term": np.array([*self._design.graph.names, "Intercept"])[terms],
                "frequency": np.append(self.frequency, 1.0)[terms],
                "coef": self._results.params,
                "lower": limits[0],
                "upper": limits[1],
            }
        )

    def summary(self) -> Report:
        """The most frequent terms and models."""
        frame = self.summary_frame().iloc[int(self._design.intercept) :]
        head = [
            "",
            "selected",
            "coef",
            f"[{self._alpha / 2:g}",
            f"{1 - self._alpha / 2:g}]",
        ]
        if self._design.roughness is not None:  # basis coefficients say nothing
            frame, head = frame.drop_duplicates("term").set_index("term"), head[:2]
        frame = frame.sort_values("frequency", ascending=False, kind="stable")
        rows = [
            [
                str(row.Index),
                f"{row.frequency:.0%}",
                *map(number, (row.coef, row.lower, row.upper)),
            ][: len(head)]
            for row in frame.head(_MOST_ROWS).itertuples()
        ]
        models = [
            [f"{share:.0%}", listing(terms, 12) or "(no terms)"]
            for terms, share in self.models.head(5).itertuples(index=False)
        ]
        hidden = len(frame) - len(rows)
        notes = [
            "Each resample repeats the selection and its tuning. The intervals show "
            "how the shrunken estimate varies; they are not tests."
        ]
        if lost := len(
            np.unique(self._params.tocoo().row[np.isnan(self._params.tocoo().data)])
        ):
            notes.append(
                f"In {count(lost, 'resample')} a level or value was absent. "
                "Coefficients that need it are NaN there, and are left out of the "
                "intervals."
            )
        if self._failed:
            notes.append(f"{count(self._failed, 'resample')} could not be fitted.")
        return Report(
            f"Bootstrap of {count(len(self._selected), 'resample')}",
            [],
            [[head, *rows], [["share", "most frequent models"], *models]],
            [f"Not shown: {count(hidden, 'more row')}; see summary_frame()."]
            * (hidden > 0),
            notes,
        )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The selection frequencies, as bars."""
        from hmodels.plots.frequency import plot_frequency

        return plot_frequency(self._results, self.frequency.to_numpy(), ax)


def bootstrap(
    results: "Results",
    n_boot: int,
    alpha: float,
    seed: int,
    n_jobs: int | None,
    progress: Any,
) -> Bootstrap:
    source, alpha = results._source, check_level(alpha)
    seeds = np.random.SeedSequence(check_whole("seed", seed, 0))
    task = partial(
        _replicate,
        source.procedure,
        source.data,
        results._choice.path.problem.basis.ranks,
    )
    outcomes = run_tasks(
        task,
        seeds.spawn(check_whole("n_boot", n_boot, 2)),
        n_jobs,
        progress,
        "Bootstrap",
    )
    errors = [outcome for outcome in outcomes if isinstance(outcome, str)]
    if len(errors) > n_boot / 2:
        raise DataError(
            f"Most resamples could not be fitted. The first said: {errors[0]}"
        )
    if errors:
        warn(
            f"{len(errors)} of {n_boot} resamples could not be fitted and are left "
            f"out. The first said: {errors[0]}",
            DataWarning,
        )
    params, selected, converged = zip(*(o for o in outcomes if not isinstance(o, str)))
    if not all(converged):
        warn(
            f"The solver did not converge in {converged.count(False)} of {n_boot} "
            "resamples.",
            ConvergenceWarning,
        )
    return Bootstrap(
        results, sparse.vstack(params), np.array(selected), alpha, len(errors)
    )


def resample(
    data: Observations, rng: np.random.Generator
) -> tuple[Array, Observations]:
    """Rows or whole groups, with replacement. Copies share a group, and so a fold."""
    units = (
        np.arange(len(data)) if data.groups is None else pd.factorize(data.groups)[0]
    )
    size = int(units.max()) + 1
    times = np.bincount(rng.integers(size, size=size), minlength=size)
    rows = np.repeat(np.arange(len(data)), times[units])
    return rows, replace(data.take(rows), groups=units[rows])


def _unidentified(problem: Problem, selected: Array, ranks: Array) -> Array:
    """NaN for each coefficient that these rows cannot estimate, though all rows can."""
    design, basis = problem.design, problem.basis
    result = np.zeros(len(design.names))
    for term in np.flatnonzero(selected & (basis.ranks < ranks)).tolist():
        own = design.term_of == term
        result[own & basis.is_constant] = np.nan
        if basis.ranks[term] < np.sum(
            own & ~basis.is_constant
        ):  # the reference is absent
            result[design.columns_of([term])] = np.nan
    return result


def _replicate(
    procedure: Procedure, data: Observations, ranks: Array, seed: np.random.SeedSequence
) -> Any:
    rows, drawn = resample(data, np.random.default_rng(seed))
    try:
        choice = select(procedure.resampled(rows), drawn)
    except DataError as error:
        return str(error)
    problem, reported = choice.path.problem, choice.path.report(choice.point)
    params = as_reported(problem, choice.method, problem.to_design(reported.coef[None]))
    params = sparse.csr_array(
        params + sparse.csr_array(_unidentified(problem, choice.selected, ranks)[None])
    )
    return (
        params,
        choice.selected,
        bool(choice.point.converged[0] and reported.converged),
    )
