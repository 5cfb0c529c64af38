"""The parts of a result: its path, its cross-validation and its model."""

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import count
from hmodels._limits import check_cells
from hmodels._types import Array
from hmodels.fitted import along_path
from hmodels.fitted.along_path import Trace
from hmodels.results.results_view import ResultsView
from hmodels.tuning.held_out import Scores


class SolutionPath(ResultsView):
    """Every point of the path, from the sparse end on."""

    @property
    def _trace(self) -> Trace:
        return along_path.trace(self._fit)

    def __len__(self) -> int:
        return int(self._trace.params.shape[0])

    def __repr__(self) -> str:
        return f"<SolutionPath of {count(len(self), 'point')}: params, table, events>"

    def _frame(self, values: Array, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(values, pd.RangeIndex(len(self), name="point"), columns)

    def _term_frame(self, values: sparse.csr_array) -> pd.DataFrame:
        return self._finding_terms(
            self._frame(values.toarray(), self._fit.design.graph.names)
        )

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, a row per point."""
        check_cells(*self._trace.params.shape)
        frame = self._frame(self._trace.params.toarray(), self._fit.design.names)
        return self._finding_columns(self._as_shown(frame, 1))

    @property
    def shrinkage(self) -> pd.DataFrame | None:
        """A garrote's shrinkage factors, a row per point; otherwise None."""
        values = self._trace.shrinkage
        return None if values is None else self._term_frame(values)

    @property
    def selected(self) -> pd.DataFrame:
        """Which terms are in the model, a row per point."""
        return self._term_frame(self._trace.selected)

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
        """Each point's position, size, degrees of freedom, deviance and criteria.

        A coordinate that the method lacks is NaN, as is ``cp`` with no estimate of the
        dispersion. ``aicc`` and ``gcv`` are infinite where too few rows are left over.
        """
        table, tuning_result = self._position(), self._fit.tuning_result
        table["terms"] = np.diff(self._trace.selected.indptr).astype(int)
        table = table.assign(**along_path.path_statistics(self._fit)).copy()
        if tuning_result.cv_mean is not None:
            table["cv"] = tuning_result.cv_mean.copy()
        if tuning_result.criterion in ("validation", "screening"):
            table[tuning_result.criterion] = np.array(tuning_result.curve)
        return table

    @property
    def events(self) -> pd.DataFrame:
        """What enters and leaves, in order.

        On a piecewise linear path the position is exact. On a grid it is the first
        point with the change, and terms that enter together are listed by size.
        """
        trace, graph, line = (
            self._trace,
            self._fit.design.graph,
            along_path.line(self._fit),
        )
        depths, rank = np.array(graph.depths), np.argsort(graph.standard_order)
        before = np.isin(np.arange(len(depths)), self._fit.estimate.kept)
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


class CrossValidation(ResultsView):
    """Scores are the weighted mean squared error, or deviance, of held-out rows."""

    @property
    def _scores(self) -> Scores:
        scores = along_path.cv_scores(self._fit)
        assert scores is not None
        return scores

    def __repr__(self) -> str:
        folds = self._scores.fold_count
        return f"<CrossValidation in {folds} folds: score {self.score:.6g}>"

    @property
    def scores(self) -> pd.DataFrame:
        """The mean and its standard error at each point of the path."""
        return pd.DataFrame(
            {"mean": self._scores.mean, "se": self._scores.se}
        ).rename_axis("point")

    @property
    def score(self) -> float:
        """The mean at the chosen point."""
        return along_path.cv_score(self._fit)

    @property
    def folds(self) -> pd.Series:
        """Each row's fold; -1 for a row that a splitter never holds out."""
        data = self._fit.data
        labels = (
            along_path.fold_numbers(self._fit) if data.folds is None else data.folds
        )
        return pd.Series(np.array(labels), index=data.index, name="fold")


class Model(ResultsView):
    """The formula and the matrices, named as in statsmodels."""

    def __repr__(self) -> str:
        return f"<Model {self.formula!r}>"

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._fit.reader.formula

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._fit.reader.response.name

    @property
    def _hidden(self) -> int:
        """1 if thresholds take the place of the intercept's column, and otherwise 0."""
        return int(bool(self._fit.procedure.family.predictors.thresholds))

    @property
    def exog_names(self) -> list[str]:
        """The names of all columns, selected or not."""
        return self._fit.design.single.names[self._hidden :]

    @property
    def endog(self) -> Array:
        """The response; for a binomial family, as proportions; for Cox, the event.

        Of several classes it is each row's number, from 0.
        """
        return self._fit.data.y.copy()

    @property
    def weights(self) -> Array:
        """The weights, times the trials for binomial counts."""
        return self._fit.data.weights.copy()

    @property
    def offset(self) -> Array:
        """The sum of all offsets."""
        return self._fit.data.offset.copy()

    @property
    def exog(self) -> Array:
        """The design matrix, which is built anew on each use."""
        design, data = self._fit.reported_design, self._fit.data
        single = design.single
        return single.rows(data.table, len(data))[:, self._hidden :]
