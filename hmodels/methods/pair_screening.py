"""Choose which pairs of a large table get columns, and how many each.

Main effects are fitted first. Every pair is then scored against the residuals, whatever
the strength of its parents, as in Lou et al. (2013). The score is an approximate Bayes
factor, from the score test of each product of the two variables' basis functions. The
best pairs join the fit, each with the products that the data can resolve, and the
scores are taken again. A surface therefore grows finer as long as it earns that.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import compress

import numpy as np
import scipy

from hmodels._settings import PAIRS, SMOOTH_PRIOR
from hmodels._types import Array
from hmodels.design.cosine_terms import Block, CosineKind, ScreenedKind, whitening
from hmodels.design.smooth import SmoothBuilder
from hmodels.methods.working_ridge import Group, MixedRidge, WorkingRidge
from hmodels.response.base import ResponseModel
from hmodels.table.observations import Observations

Pair = tuple[int, int]  # of variables

_MOST_ROWS = 50_000  # of a larger table, a sample chooses the columns
_LOG_VARIANCES = np.arange(-4.0, 12.0, 1.5)  # tried for a pair, in sampling variances


@dataclass(frozen=True)
class _Margins:
    """A variable's margins: each is a key of the builder, with whitened columns."""

    keys: list[Hashable]
    orders: Array  # by margin
    columns: Array  # (rows, columns)
    owner: Array  # the margin of each column

    @classmethod
    def of(cls, parts: list[tuple[Hashable, float, Array]]) -> "_Margins":
        keys, orders, columns = zip(*parts)
        owner = np.repeat(np.arange(len(keys)), [c.shape[1] for c in columns])
        return cls(list(keys), np.array(orders, float), np.hstack(columns), owner)

    def part(self, margin: int) -> Array:
        return self.columns[:, self.owner == margin]


class _Screen:
    def __init__(
        self,
        builder: SmoothBuilder,
        kind: CosineKind,
        data: Observations,
        family: ResponseModel,
    ) -> None:
        rows = np.arange(len(data))
        if len(data) > _MOST_ROWS:
            rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, False))
        self._builder, self._kind, self._rows = builder, kind, rows
        self._data = data.take(rows)
        random = builder.terms.random
        self.ridge = (
            MixedRidge(self._data, family, random)
            if random
            else WorkingRidge(self._data, family)
        )
        self.effects: dict[int, Array] = {}  # of a factor with many levels, by level
        self.orders: dict[int, list[int]] = {}  # of the cosines that main effects use
        self.margins: dict[int, _Margins] = {}
        self.chosen: dict[Pair, set[int]] = {}  # each pair's blocks
        self._tried: set[Pair] = set()
        self._blocks: list[
            tuple[Pair, int]
        ] = []  # of the columns after the main effects'

    def _whitened(self, key: Hashable) -> Array:
        coding = self._builder.coding(key)
        values = self._builder.terms.learned[coding.variable].values
        return coding.apply(values[self._rows]) @ whitening(
            coding, values, self._builder.weights
        )

    def fit_main_effects(self, variables: list[int]) -> None:
        builder, kind, ridge = self._builder, self._kind, self.ridge
        kind.prepare(builder)
        parts, groups = {}, []
        for i in variables:
            key = builder.parametric(i, 1, centered=True)
            parts[i] = [(key, 1.0, line := self._whitened(key))]
            groups.append(((i, "linear"), line, np.zeros(line.shape[1]), 4.0))
            if basis := kind.bases.get(i):
                cosines = self._whitened((kind, i))
                decay = SMOOTH_PRIOR.decay * np.log(basis.orders)
                groups.append(((i, "nonlinear"), cosines, decay, 3.0))
                parts[i] += [
                    ((kind, i, k), k, cosines[:, [place]])
                    for place, k in enumerate(basis.orders)
                    if 1 < k <= PAIRS.max_order
                ]
                if 1 in basis.orders:  # which, unlike the line, has no outliers
                    parts[i].insert(1, ((kind, i, 1), 1.0, cosines[:, :1]))
        ridge.add(groups)
        ridge.fit_first(PAIRS.first_steps)
        for i, own in parts.items():
            levels = builder.terms.learned[i].variable.levels or []
            if len(levels) > PAIRS.few_levels:
                own = self._with_effect(i, own[0])
            self.margins[i] = _Margins.of(own)

    def _with_effect(
        self, i: int, contrasts: tuple[Hashable, float, Array]
    ) -> list[tuple[Hashable, float, Array]]:
        """Put a factor's fitted main effect, as one column, before its contrasts."""
        key, _, columns = contrasts
        coding, values = (
            self._builder.coding(key),
            self._builder.terms.learned[i].values,
        )
        is_own = [group == (i, "linear") for group in self.ridge.groups]
        beta = self.ridge.beta.reshape(len(is_own), -1)[is_own]
        axis = np.linalg.eigh(beta.T @ beta)[1][:, -1]  # of several, the strongest
        beta = beta @ axis
        levels = np.arange(len(self._builder.terms.learned[i].variable.levels or []))
        effect = (
            coding.apply(levels)
            @ whitening(coding, values, self._builder.weights)
            @ beta
        )
        if not (
            spread := np.sqrt(
                np.average(effect[values] ** 2, weights=self._builder.weights)
            )
        ):
            return [contrasts]
        self.effects[i] = effect / spread
        order = (len(levels) / PAIRS.few_levels) ** (1 / PAIRS.decay)
        own = self.effects[i][values[self._rows], None]
        return [(("effect", i), 1.0, own), (key, order, columns)]

    def _tests(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Return each product's squared score statistic and relative information.

        Their first axis runs over any classes, each tested against the rest.
        """
        found = [self._test(left, right, *own) for own in zip(*self._derivatives)]
        return np.array([f[0] for f in found]), np.array([f[1] for f in found])

    def _log_bayes_factors(self, statistics: Array, signal: Array) -> Array:
        """``signal`` is a coefficient's prior variance over its sampling variance."""
        each = (statistics * signal / (1 + signal) - np.log1p(signal)) / 2
        return self.ridge.copies * each.mean(axis=0)

    def _test(
        self, left: Array, right: Array, score: Array, information: Array
    ) -> tuple[Array, Array]:
        # What the informative rows share is a main effect, and tells nothing of a pair.
        left, right = (x - information @ x / information.sum() for x in (left, right))
        squares, others = left**2, right**2
        expected = (squares.T * information) @ others
        # The larger of two variances, so that one outlier does not make a pair.
        observed = (squares.T * (score**2 / self._data.freq_weights)) @ others
        retained = self.ridge.retained(left, right, information)
        expected, observed = retained * expected, retained * observed
        variance = np.maximum(self.ridge.dispersion * expected, observed) + 1e-300
        return (
            (left.T * score) @ right
        ) ** 2 / variance, expected / self.ridge.information

    def _promising(self, pairs: list[Pair]) -> list[Pair]:
        """Rank all the pairs by their products of low order, in one matrix product."""
        every = np.sort(
            np.concatenate([m.orders[m.owner] for m in self.margins.values()])
        )
        most = max(every[: PAIRS.scan_columns][-1], 2)
        low = {i: m.orders[m.owner] <= most for i, m in self.margins.items()}
        low = {i: mask for i, mask in low.items() if mask.any()}
        columns = np.hstack(
            [self.margins[i].columns[:, mask] for i, mask in low.items()]
        )
        orders = np.concatenate(
            [
                self.margins[i].orders[self.margins[i].owner[mask]]
                for i, mask in low.items()
            ]
        )
        starts = np.cumsum([0, *(mask.sum() for mask in low.values())])[:-1]
        statistics, information = self._tests(columns, columns)
        signal = information * np.outer(orders, orders) ** -PAIRS.decay
        best = np.full((len(low),) * 2, -np.inf)
        for variance in np.exp(_LOG_VARIANCES[2::2]):
            terms = self._log_bayes_factors(statistics, variance * signal)
            best = np.maximum(
                best, np.add.reduceat(np.add.reduceat(terms, starts), starts, 1)
            )
        place = {i: number for number, i in enumerate(low)}
        scores = {
            p: best[place[p[0]], place[p[1]]]
            for p in pairs
            if p[0] in place and p[1] in place
        }
        return sorted(scores, key=lambda pair: -scores[pair])[: 2 * PAIRS.per_round]

    def _score(self, pair: Pair) -> tuple[float, Array, Array]:
        """Return a pair's log Bayes factor, and each block's signal and size.

        A block is a product of margins. Its signal is its prior variance over its
        sampling variance. The first block, the linear one, has a variance of its own.
        """
        left, right = (self.margins[i] for i in pair)
        statistics, information = self._tests(left.columns, right.columns)
        orders = np.outer(left.orders[left.owner], right.orders[right.owner])
        blocks = (left.owner[:, None] * len(right.keys) + right.owner).ravel()
        statistics, factor = statistics.reshape(-1, 1, len(blocks)), 0.0
        signal = (information * orders**-PAIRS.decay).reshape(statistics.shape)
        for part, own in ("linear", blocks == 0), ("nonlinear", blocks > 0):
            trials = np.exp(_LOG_VARIANCES)[:, None] * signal[..., own]
            factors = self._log_bayes_factors(statistics[..., own], trials).sum(axis=1)
            if pair not in self.chosen or (pair, part) not in self.ridge.groups:
                self.ridge.log_variances[pair, part] = _LOG_VARIANCES[factors.argmax()]
            signal[..., own] *= np.exp(self.ridge.log_variances[pair, part])
            factor += scipy.special.logsumexp(factors) - np.log(len(factors))
        sizes = np.bincount(blocks)
        return factor, np.bincount(blocks, signal.mean(axis=0)[0]) / sizes, sizes

    def grow(self, pairs: list[Pair], columns: float) -> bool:
        """Add about so many columns, to the best new pairs and to those that are in."""
        self._derivatives = self.ridge.derivatives()
        new = self._promising([pair for pair in pairs if pair not in self._tried])
        scores = {pair: self._score(pair) for pair in [*self.chosen, *new]}
        new = [pair for pair in new if scores[pair][0] > PAIRS.least_factor]
        new = sorted(new, key=lambda pair: -scores[pair][0])[: PAIRS.per_round]
        self._tried.update(new)
        wanted = [
            (signal if block else np.inf, pair, block, size)
            for pair in [*self.chosen, *new]
            for block, (signal, size) in enumerate(zip(*scores[pair][1:]))
            if (not block or signal > PAIRS.least_signal)
            and block not in self.chosen.get(pair, ())
        ]
        groups = []
        for _, pair, block, size in sorted(wanted, key=lambda item: -item[0]):
            if size <= columns or not block:
                self.chosen.setdefault(pair, set()).add(block)
                self._blocks += [(pair, block)] * size
                groups.append(self._columns(pair, block))
                columns -= size
        self.ridge.add(groups)
        return bool(groups)

    def _columns(self, pair: Pair, block: int) -> Group:
        left, right = (self.margins[i] for i in pair)
        u, v = divmod(block, len(right.keys))
        products = left.part(u)[:, :, None] * right.part(v)[:, None]
        decay = PAIRS.decay * np.log(left.orders[u] * right.orders[v])
        columns = products.reshape(len(products), -1)
        part = "nonlinear" if block else "linear"
        return (pair, part), columns, np.full(columns.shape[1], decay), 0.0

    def prune(self, offered: int) -> None:
        """Take out the pairs that others explain, and the blocks that hardly count."""
        ridge, mains = self.ridge, len(self.ridge.groups) - len(self._blocks)
        is_kept = np.ones(len(ridge.groups), bool)
        numbers = np.array([-1] * mains + [block for _, block in self._blocks])
        masks = {
            pair: np.array([False] * mains + [p == pair for p, _ in self._blocks])
            for pair in self.chosen
        }
        # One at a time, since of two pairs that say the same, each looks needless.
        while masks:
            factors = {pair: ridge.log_bayes_factor(own) for pair, own in masks.items()}
            weakest = min(factors, key=factors.__getitem__)
            # The odds against a pair fall as more pass (Benjamini and Hochberg 1995).
            if factors[weakest] > PAIRS.least_odds + np.log(offered / len(masks)):
                break
            ridge.set_to_zero(own := masks.pop(weakest))
            is_kept[own] = False
            del self.chosen[weakest]
        for pair, own in masks.items():
            for block in list(self.chosen[pair] - {0}):
                if (
                    ridge.edf[inner := own & (numbers == block)].mean()
                    < PAIRS.least_edf
                ):
                    self.chosen[pair].remove(block)
                    is_kept[inner] = False
        self._blocks = list(compress(self._blocks, is_kept[mains:]))
        ridge.keep(is_kept)

    def kind(self) -> ScreenedKind:
        ridge, blocks = self.ridge, {}
        for pair, cells in self.chosen.items():
            left, right = (self.margins[i] for i in pair)
            # The prior's own decay is a power of the penalty.
            power = PAIRS.decay / SMOOTH_PRIOR.decay
            blocks[pair] = [
                Block(
                    [left.keys[u], right.keys[v]],
                    float((left.orders[u] * right.orders[v]) ** power * bool(u or v)),
                )
                for u, v in (divmod(block, len(right.keys)) for block in sorted(cells))
            ]
        orders = {}
        for i, basis in self._kind.bases.items():
            if len(
                edf := ridge.edf[[group == (i, "nonlinear") for group in ridge.groups]]
            ):
                used = np.flatnonzero(edf > PAIRS.least_edf)
                orders[i] = basis.orders[: max(used.max(initial=0) + 1, 3)]
        return ScreenedKind(self._kind, orders, self.effects, blocks)


def per_predictor(columns: int, copies: int) -> int:
    """Return the columns to allow where each has so many coefficients."""
    return int(np.ceil(columns / np.sqrt(copies)))


def screened_kind(
    builder: SmoothBuilder,
    kind: CosineKind,
    pairs: list[Pair],
    data: Observations,
    family: ResponseModel,
) -> ScreenedKind:
    """Return the kind that has columns for those of ``pairs`` that pass."""
    screen = _Screen(builder, kind, data, family)
    screen.fit_main_effects(list(range(len(builder.terms.learned))))
    mains = len(screen.ridge.groups)
    for rounds_left in range(PAIRS.rounds, 0, -1):
        unspent = (
            per_predictor(PAIRS.columns, screen.ridge.copies)
            + mains
            - len(screen.ridge.groups)
        )
        if not screen.grow(pairs, unspent / rounds_left**0.5):
            break
        screen.ridge.fit(PAIRS.steps)
        screen.prune(len(pairs))
    return screen.kind()
