"""A design, its data and a family, in the form that methods work on."""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np
from scipy.linalg import block_diag

from hmodels._limits import check_cells, check_fit
from hmodels._types import Array
from hmodels.design.centering import mean
from hmodels.design.columns import Design, Values
from hmodels.formula.monomials import degree
from hmodels.model.arrangement import Arrangement
from hmodels.model.basis import Basis
from hmodels.model.dispersion import estimate_shape, pilot
from hmodels.model.refit import Refit
from hmodels.model.shares import constant_sums
from hmodels.response.base import ResponseModel
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.hyperprior import Prior
from hmodels.solvers.initial_estimates import FullFit, full_fit
from hmodels.solvers.linear import ratio, solve, submatrix
from hmodels.solvers.loss import Loss, RowLoss
from hmodels.solvers.squares import Quadratic, WideSquares, is_wide
from hmodels.table.observations import Observations

_TALL_CELLS = 4_000_000  # past this, least squares sums its cross-products in chunks
_NEARLY_ALL = 1 - 1e-6  # of the response's sum of squares

Scorer = Callable[[Array], Array]  # from rows of coefficients to their deviances


@dataclass(frozen=True)
class Sample:
    """The loss on some training rows, which hold ``share`` of the weight."""

    loss: Loss
    rows: Array
    share: float
    weights: Array | None = None  # of the rows, if only some copies of each are in

    @cached_property
    def full_fit(self) -> FullFit:
        return full_fit(self.loss)


class Problem(Arrangement):
    """The loss of the working coefficients, on all the rows or on some."""

    theta: Array | None = None  # the variance parameters of any random terms
    has_limit = False  # is the information exactly zero where rows are separated?

    def __init__(
        self,
        design: Design,
        data: Observations,
        family: ResponseModel,
        kept: list[int],
        wider: Basis | None = None,
    ) -> None:
        self.design, self.data, self.family, self.kept = design, data, family, kept
        self._everyone = np.arange(len(data))
        self.is_wide = is_wide(len(data), len(design.names))
        check_fit(
            len(data),
            design.graph.names,
            np.diff(design.bounds).tolist(),
            least_squares=family.linear,
            wide=self.is_wide,
            streamed=(streamed := self._is_streamed()),
        )
        self.values = design.evaluate(data.table)
        whole = None if streamed else design.matrix(self.values, self._everyone)

        def chunks() -> Iterable[tuple[slice, Array]]:
            if whole is None:
                return design.chunks(self.values, self._everyone)
            return [(slice(None), whole)]

        self._arrange(partial(Basis, design, chunks, data.weights, wider=wider))
        self.matrix = None if whole is None else self.basis.working(whole)
        # Taking out the mean first keeps cross-products accurate whatever its size.
        centered = family.linear and design.intercept
        y = data.y - data.offset
        self.level = float(mean(y, data.weights)) if centered else 0.0
        self.response = y - self.level
        if family.linear and kept:
            self._take_out_kept()
        if family.shape is not None:
            shape = estimate_shape(self._likelihood(self._everyone), corrected=True)
            self.family = family.with_shape(shape)

    def _is_streamed(self) -> bool:
        """Say whether the rows pass through in chunks, with no matrix held."""
        cells = len(self.data) * len(self.design.names)
        return self.family.linear and not self.is_wide and cells > _TALL_CELLS

    def _take_out_kept(self) -> None:
        """Subtract the kept terms' straight fit too, if it would swamp the rest."""
        design, weights = self.design, self.data.weights
        columns = design.unpenalized_columns(self.kept)

        def pieces() -> Iterator[tuple[slice, Array]]:
            for place, block in design.chunks(self.values, self._everyone, columns):
                yield place, block - self.basis.mean[columns]

        cross = np.zeros((len(columns) + 1,) * 2)
        for place, block in pieces():
            block = np.column_stack([block, self.response[place]])
            cross += block.T * weights[place] @ block
        coef = np.zeros(len(design.names))
        coef[columns] = solve(cross[:-1, :-1], cross[-1, :-1])
        if coef[columns] @ cross[-1, :-1] > _NEARLY_ALL * cross[-1, -1]:
            self.origin = self.basis.from_design(coef)
            for place, block in pieces():
                self.response[place] -= block @ coef[columns]

    def at_means(self) -> "Problem":
        """Return the problem with each centre moved to the mean."""
        return self.with_design(
            self.design.centered_at_means(self.values, self.data.weights)
        )

    @cached_property
    def log_weights(self) -> float:
        """The sum, over observations, of the log of each one's weight."""
        return float(self.data.freq_weights @ np.log(self.data.case_weights))

    def with_design(self, design: Design) -> "Problem":
        """Return the same rows, family and kept terms on other columns."""
        return type(self)(design, self.data, self.family, self.kept)

    def without_nonlinear(self, dropped: Array) -> "Problem":
        """Return the problem without the penalised columns in the mask ``dropped``."""
        design = self.design.without_nonlinear(dropped)
        if self.matrix is not None:
            return self.with_design(design)
        other = type(self)(design, self.data, self.family, self.kept, self.basis)
        if self.family.linear and np.array_equal(other.response, self.response):
            across = self.basis.from_design(other.basis.transform.toarray())
            across = block_diag(across, 1.0)
            other._total_cross = across.T @ self._total_cross @ across
        return other

    @property
    def margins(self) -> tuple[Values, Array]:
        """Values and weights that show each variable's distribution."""
        return self.values, self.data.weights

    def count_values(self, variable: int) -> int:
        """Return how many distinct values a variable has."""
        return len(np.unique(self.values[variable]))

    def predictor(self, coef: Array) -> Array:
        """Return the linear predictor of every row, with the offset."""
        params = self.to_design(coef[None]).toarray()[0]
        return self.design.times(self.values, len(self.data), params) + self.data.offset

    def _pieces(self, rows: Array) -> Iterator[tuple[Array, Array]]:
        """Yield rows and their working columns, a chunk at a time."""
        if self.matrix is not None:
            yield rows, self.matrix if rows is self._everyone else self.matrix[rows]
            return
        for place, block in self.design.chunks(self.values, rows):
            yield rows[place], self.basis.working(block)

    def _cross(self, rows: Array) -> Array:
        total = np.zeros((self.n_unpenalized + self.blocks.width + 1,) * 2)
        for part, block in self._pieces(rows):
            root = np.sqrt(self.data.weights[part])
            scaled = np.empty((len(total), len(part)))
            np.multiply(block.T, root, out=scaled[:-1])
            np.multiply(self.response[part], root, out=scaled[-1])
            total += scaled @ scaled.T
        return total

    @cached_property
    def _total_cross(self) -> Array:
        return self._cross(self._everyone)

    @cached_property
    def _kernel(self) -> Array:
        check_cells(len(self.data), len(self.data))
        candidates = np.asarray(self.matrix)[:, self.n_unpenalized :]
        return candidates @ candidates.T

    @property
    def effective_size(self) -> int:
        """The n of BIC and the other criteria."""
        return self.family.effective_size(self.data)

    def _likelihood(self, rows: Array) -> RowLoss:
        data = self.data
        if rows is not self._everyone:
            data = replace(data, table={}).take(rows)
        if self.matrix is None:
            matrix = self.basis.working(self.design.matrix(self.values, rows))
        else:
            matrix = next(self._pieces(rows))[1]
        return self.family.loss(matrix, self.n_unpenalized, data)

    @property
    def likelihood(self) -> RowLoss:
        """The loss on all the rows, for a response that is not least squares."""
        return cast(RowLoss, self.sample.loss)

    def _loss(self, rows: Array, cross: Callable[[], Array], noise: float) -> Loss:
        data = self.data
        if not self.family.linear:
            return self._likelihood(rows)
        nobs = int(data.freq_weights[rows].sum())
        if not self.is_wide:
            return Quadratic.profile(cross(), self.n_unpenalized, nobs, noise)
        weights = data.weights * np.bincount(rows, minlength=len(data))
        return WideSquares(
            np.asarray(self.matrix),
            self.n_unpenalized,
            self.response,
            weights,
            lambda: self._kernel,
            nobs,
        )

    @cached_property
    def sample(self) -> Sample:
        """The sample of all the rows."""
        loss = self._loss(self._everyone, lambda: self._total_cross, 0.0)
        return Sample(loss, self._everyone, 1.0)

    def split(
        self, train: Array, test: Array, *, partition: bool
    ) -> tuple[Sample, Scorer]:
        """Return a training sample, and the scorer of its test rows.

        Where the two make up all the rows, the training cross-products come from
        a subtraction, and the folds together cost one pass over the data.
        """
        held_out = []

        def cross() -> Array:
            if not partition:
                return self._cross(train)
            held_out.append(self._cross(test))
            return self._total_cross - held_out[0]

        def score(coef: Array) -> Array:
            if self.matrix is None and held_out:
                return sum_of_squares(held_out[0], coef)
            return self.deviance(coef, test)

        share = float(self.data.weights[train].sum() / self.data.weights.sum())
        sample = Sample(self._loss(train, cross, 1e-13), train, share)
        both = None if partition else np.concatenate([train, test])
        return sample, score if self.family.is_additive else self._gain(sample, both)

    def split_counts(self, held_out: Array) -> tuple[Sample, Scorer]:
        """Split likewise, where ``held_out`` counts the test copies of each row."""
        left = self.data.freq_weights - held_out
        train = self._recounted(left)
        share = float(train.data.weights.sum() / self.data.weights.sum())
        sample = Sample(
            train.sample.loss, np.flatnonzero(left), share, train.data.weights
        )
        if self.family.is_additive:
            return sample, self._recounted(held_out).deviance
        return sample, self._gain(sample, None)

    def _gain(self, sample: Sample, rows: Array | None) -> Scorer:
        """Score test rows by the deviance with them less that without them.

        This is for rows with no deviance of their own, such as would form small risk
        sets (Verweij and van Houwelingen 1993).
        """
        return lambda coef: self.deviance(coef, rows) - sample.loss.deviance(coef)

    def _recounted(self, counts: Array) -> Self:
        return self.on_rows(np.flatnonzero(counts), recounted(self.data, counts))

    def on_rows(self, rows: Array, data: Observations) -> Self:
        """Return the same working columns, for ``data``, which holds these rows."""
        other = self._uncached()
        other.data, other._everyone = data, np.arange(len(rows))
        other.response = self.response[rows]
        other.values = {i: values[rows] for i, values in self.values.items()}
        other.matrix = None if self.matrix is None else self.matrix[rows]
        return other

    def with_family(self, family: ResponseModel) -> Self:
        other = self._uncached()
        other.family = family
        return other

    # The members from here to ``with_variances`` matter only with random terms.

    def with_theta(self, theta: Array | None) -> Self:
        return self

    @property
    def n_variance_parameters(self) -> int:
        """How many the likelihood has, beside any dispersion."""
        return int(self.family.shape is not None)

    @property
    def random_df(self) -> float:
        """The effective degrees of freedom of the random effects."""
        return 0.0

    @property
    def between_terms(self) -> Array:
        """A mask of the terms that are constant within the groups of a random term."""
        return np.zeros(len(self.design.graph.names), bool)

    def estimated(
        self, prior: Callable[["Problem"], Prior], is_penalized: bool
    ) -> Self:
        """Return the problem at the θ to select under, given the terms' prior."""
        return self

    def refitted(self, selected: Array, penalty: Array | None = None) -> Self:
        """Return the problem at the θ that is best for a mask of terms."""
        return self

    def variance_nodes(self) -> list[tuple["Problem", float]]:
        """Return the problem at each θ to average over, with a log weight.

        That includes the marginal likelihood of the model without candidates.
        """
        return [(self, 0.0)]

    def with_variances(
        self,
        refit: Refit,
        coef: Array,
        working: Array,
        root: Array,
        penalty: Array | None,
    ) -> Refit:
        """Allow in a refit for the error in θ. The rest is on working columns."""
        return refit

    def _uncached(self) -> Self:
        """Return a copy on the same working columns, with no cached value."""
        other = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        return other

    def deviance(self, coef: Array, rows: Array | None = None) -> Array:
        """Return the deviance of each row of ``coef``, on all the rows or on some."""
        if not self.family.linear:
            loss = self.likelihood if rows is None else self._likelihood(rows)
            score = partial(self.family.held_out_deviance, loss)
            return _in_batches(score, coef, len(loss.y))
        if self.matrix is None and rows is None:
            return sum_of_squares(self._total_cross, coef)
        rows = self._everyone if rows is None else rows
        if self.matrix is None:  # its rows come in chunks already
            return self._residual_squares(rows, coef)
        return _in_batches(partial(self._residual_squares, rows), coef, len(rows))

    def loglike(self, coef: Array, deviance: Array, df_resid: Array) -> Array:
        """Return the log-likelihood of each row of ``coef``, but for least squares."""
        return self.family.loglike(self.likelihood, self.data, coef, deviance, df_resid)

    def _residual_squares(self, rows: Array, coef: Array) -> Array:
        total, used = np.zeros(len(coef)), coef.any(axis=0)
        for part, block in self._pieces(rows):
            eta = coef[:, used] @ (block if used.all() else block[:, used]).T
            total += (self.response[part] - eta) ** 2 @ self.data.weights[part]
        return total

    def information(self, coef: Array, columns: Array) -> Array:
        """Return the information of some working columns, for unit dispersion."""
        if not self.family.linear:
            part = replace(self.likelihood, matrix=self.likelihood.matrix[:, columns])
            return self.family.information(part, coef[columns])
        if not self.is_wide:
            return submatrix(self._total_cross, columns)
        matrix = np.asarray(self.matrix)[:, columns]
        return matrix.T @ (matrix * self.data.weights[:, None])

    def scorer(self, other: Observations) -> Scorer:
        """Return the function that gives the deviance of rows from another table."""
        values = self.design.evaluate(other.table, averages=True)
        rows = np.arange(len(other))

        def score(coef: Array) -> Array:
            params = self.to_design(coef)
            used = np.unique(params.indices)
            params = params[:, used].toarray()
            chunks = self.design.chunks(values, rows, used)
            eta = np.hstack([params @ block.T for _, block in chunks])
            return self.family.deviances(other, eta + other.offset)

        return lambda coef: _in_batches(score, coef, len(other))

    def null_deviance(self) -> float:
        """Return that of a constant, if the columns span one, or else of nothing."""
        data, family = self.data, self.family
        has_level = family.has_intercept and self.has_level
        if family.linear:
            y = data.y - data.offset - self.level
            center = mean(y, data.weights) if has_level else 0.0
            return float((y - center) ** 2 @ data.weights)
        if not has_level:
            return float(family.deviances(data, data.offset[None])[0])
        if self.design.intercept and self.n_unpenalized == 1:
            return self.likelihood.null_deviance
        return family.loss(np.ones((len(data), 1)), 1, data).null_deviance

    @cached_property
    def has_level(self) -> bool:
        """Whether the columns span a constant, if only as rounded shares do."""
        if self.design.intercept or self.design.blending or self._spans_a_constant():
            return True
        products = self.design.graph.monomials
        mains = [term for term, product in enumerate(products) if degree(product) == 1]
        columns = self.design.columns_of(mains)
        if not 1 < len(columns) < self.data.nobs:
            return False
        means, scatter = self._moments(columns)
        return any((means[parts] > 0).all() for parts in constant_sums(scatter))

    def _moments(self, columns: Array) -> tuple[Array, Array]:
        """Return the means of some of the design's columns, and their scatter."""
        matrix = self.design.matrix(self.values, self._everyone, columns)
        means = mean(matrix, self.data.weights)
        return means, (matrix - means).T * self.data.weights @ (matrix - means)

    def _spans_a_constant(self) -> bool:
        """Test the columns together, or in a wide design each term alone."""
        weights, width = self.data.weights, self.n_unpenalized + self.blocks.width
        pieces = self._pieces(self._everyone)
        sums = np.sum([weights[part] @ block for part, block in pieces], axis=0)
        if self.is_wide:
            explained = Blocks(self.basis.sizes).sum(sums**2).max()
        else:
            explained = sums @ solve(self._total_cross[:width, :width], sums)
        return bool(explained >= (1 - 1e-10) * weights.sum())

    def pearson_chi2(self, coef: Array) -> float:
        """Return Pearson's statistic; for least squares, the deviance."""
        if self.family.linear:
            return float(self.deviance(coef[None])[0])
        return self.family.pearson_chi2(self.likelihood, coef)

    @cached_property
    def dispersion(self) -> float | None:
        """The variance estimate of the full model, unless it fits exactly."""
        full = self.sample.full_fit
        if full.coef is None or full.rank >= self.data.nobs:
            return None
        if self.family.known_scale:
            return 1.0
        chi2 = self.pearson_chi2(full.coef)
        # Cross-products give it by a subtraction, and the rows far more precisely.
        rounding = 1e-14 if self.matrix is None else 1e-22
        is_exact = chi2 <= rounding * self.sample.loss.null_deviance
        return None if is_exact else chi2 / (self.data.nobs - full.rank)

    @cached_property
    def quasi_scale(self) -> float:
        """The one dispersion that divides the likelihood of every model compared."""
        coef, df_resid = pilot(self._likelihood(self._everyone))
        return max(self.pearson_chi2(coef) / df_resid, 1e-12)

    @cached_property
    def noise_share(self) -> float:
        """The noise variance over the deviance that the best single column explains.

        It says how far down a grid of penalties must reach.
        """
        loss = self.sample.loss
        squares = loss.quadratic(loss.null)
        gains = ratio(self.pooled(squares.score**2), self.pooled(squares.diagonal))
        best = gains.max(initial=0.0)
        if self.dispersion is None and self.sample.full_fit.rank < self.data.nobs:
            return 0.0 if self.family.linear else 1 / self.data.nobs
        if not self.family.linear and (full := self.sample.full_fit.coef) is not None:
            # A far row inflates the information at the null model, and hides the gain.
            gains = self.pooled(squares.score * full[self.n_unpenalized :])
            best = max(best, gains.max(initial=0.0) / 30)
        variance = self.dispersion or loss.null_deviance / self.data.nobs
        return variance / best if best else 1.0


def recounted(data: Observations, counts: Array) -> Observations:
    """Return the rows with other frequencies, less those that then have none."""
    weights = data.weights * counts / data.freq_weights
    return replace(data, weights=weights, frequencies=1.0 * counts).take(
        np.flatnonzero(counts)
    )


def _in_batches(score: Scorer, coef: Array, rows: int) -> Array:
    """Score a long path on many rows a few points at a time, to bound the memory."""
    step = max(1, _TALL_CELLS // rows)
    return np.concatenate([*map(score, np.split(coef, range(step, len(coef), step)))])


def sum_of_squares(cross: Array, coef: Array) -> Array:
    residual = np.column_stack([-coef, np.ones(len(coef))])
    return np.maximum(np.sum(residual @ cross * residual, axis=1), 0.0)
