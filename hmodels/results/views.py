"""The parts of a result: its path, its cross-validation and its model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hmodels._errors import count
from hmodels._limits import check_cells
from hmodels._types import Array
from hmodels.results.source import Source

if TYPE_CHECKING:
    from hmodels.results.results import Results


class SolutionPath:
    """Every point of the path, from the sparse end on."""

    def __init__(self, results: "Results") -> None:
        self._results, self._trace = results, results._trace
        self._design = results._source.design

    def __len__(self) -> int:
        return int(self._trace.params.shape[0])

    def __repr__(self) -> str:
        return f"<SolutionPath of {count(len(self), 'point')}: params, table, events>"

    def _frame(self, values: Array, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(values, pd.RangeIndex(len(self), name="point"), columns)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, a row per point."""
        check_cells(*self._trace.params.shape)
        return self._frame(self._trace.params.toarray(), self._design.names)

    @property
    def shrinkage(self) -> pd.DataFrame | None:
        """A garrote's shrinkage factors, a row per point; otherwise None."""
        values = self._trace.shrinkage
        return (
            None
            if values is None
            else self._frame(values.toarray(), self._design.graph.names)
        )

    @property
    def selected(self) -> pd.DataFrame:
        """Which terms are in the model, a row per point."""
        return self._frame(self._trace.selected.toarray(), self._design.graph.names)

    def _position(self) -> pd.DataFrame:
        columns: dict[str, object] = dict(self._trace.position)
        lam = self._trace.position["lam"]
        if lam.ndim == 2:
            pairs = list(map(tuple, lam.tolist()))
            columns |= {
                "lam": pairs,
                "lam_main": lam[:, 0],
                "lam_interaction": lam[:, 1],
            }
        return pd.DataFrame(columns).rename_axis("point")

    @property
    def table(self) -> pd.DataFrame:
        """Each point's position, size, degrees of freedom, deviance and criteria."""
        table, tuned = self._position(), self._results._tuned
        table["terms"] = np.diff(self._trace.selected.indptr).astype(int)
        table = table.assign(**self._results._path_statistics).copy()
        if tuned.cv_mean is not None:
            table["cv"] = tuned.cv_mean.copy()
        if tuned.criterion == "validation":
            table["validation"] = np.array(tuned.curve)
        return table

    def _line(self) -> Array:
        """The points to draw: with two penalties, those sharing the fit's second."""
        lam = self._trace.position["lam"]
        if lam.ndim == 1 or not lam.all():
            return np.arange(len(self))
        second = self._results._estimate.position["lam"][1]
        nearest = lam[
            np.argmin(
                np.abs(np.log((lam[:, 1] + 1e-300) / (min(second, 1e300) + 1e-300)))
            ),
            1,
        ]
        return np.flatnonzero(lam[:, 1] == nearest)

    @property
    def events(self) -> pd.DataFrame:
        """What enters and leaves, in order.

        On a piecewise linear path the position is exact. On a grid it is the first
        point with the change, and terms that enter together are listed by size.
        """
        trace, graph, line = self._trace, self._design.graph, self._line()
        depths, rank = np.array(graph.depths), np.argsort(graph.standard_order)
        before = np.isin(np.arange(len(depths)), self._results._estimate.kept)
        points, terms, kinds = [], [], []
        for step, point in enumerate(line):
            now = trace.selected[[point]].toarray()[0]
            changed = np.flatnonzero(now != before)
            sizes = trace.strength[[point]].toarray()[0][changed].astype(np.float32)
            for term in changed[np.lexsort((rank[changed], -sizes, depths[changed]))]:
                at_knot = trace.piecewise_linear and now[term] and step > 0
                points.append(line[step - 1] if at_knot else point)
                terms.append(graph.names[term])
                kinds.append("enters" if now[term] else "leaves")
            before = now
        where = self._position().iloc[points].reset_index()
        what = pd.DataFrame({"term": terms, "event": kinds}, dtype=str)
        return what.join(where).sort_values("point", kind="stable", ignore_index=True)


class CrossValidation:
    """Scores are mean squared errors, or mean deviances per row, of held-out rows."""

    def __init__(self, results: "Results") -> None:
        self._results = results

    def __repr__(self) -> str:
        folds = self._results._tuned.fold_count
        return f"<CrossValidation in {folds} folds: score {self.score:.6g}>"

    @property
    def scores(self) -> pd.DataFrame:
        """The mean and its standard error at each point of the path."""
        tuned = self._results._tuned
        return pd.DataFrame({"mean": tuned.cv_mean, "se": tuned.cv_se}).rename_axis(
            "point"
        )

    @property
    def score(self) -> float:
        """The mean at the chosen point."""
        return self._results._cv_score

    @property
    def folds(self) -> pd.Series:
        """Each row's fold; -1 for a row that a splitter never holds out."""
        data = self._results._source.data
        labels = self._results._tuned.folds if data.folds is None else data.folds
        return pd.Series(np.array(labels), index=data.index, name="fold")


class Model:
    """The formula and the matrices, named as in statsmodels."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def __repr__(self) -> str:
        return f"<Model {self.formula!r}>"

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._source.reader.formula

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._source.reader.response.name

    @property
    def exog_names(self) -> list[str]:
        """The names of all columns, selected or not."""
        return list(self._source.design.names)

    @property
    def endog(self) -> Array:
        """The response; for a binomial family, as proportions."""
        return self._source.data.y.copy()

    @property
    def weights(self) -> Array:
        """The weights, times the trials for binomial counts."""
        return self._source.data.weights.copy()

    @property
    def offset(self) -> Array:
        """The sum of all offsets."""
        return self._source.data.offset.copy()

    @property
    def exog(self) -> Array:
        """The design matrix, which is built anew on each use."""
        design, data = self._source.reported_design, self._source.data
        return design.matrix(design.evaluate(data.table), np.arange(len(data)))
