"""Divide the rows for cross-validation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, DataError, count
from hmodels._types import Array
from hmodels.model.problem import recounted
from hmodels.model.summed import Summed
from hmodels.response.base import ResponseModel
from hmodels.table.observations import Observations

Splits = list[tuple[Array, Array]]
# A number of folds, "loo", the splits themselves, or None for the user's labels.
FoldPlan = int | str | Splits | None


@dataclass(frozen=True)
class Folds:
    """Each row's fold, numbered from 0; or the splits, where they are no partition."""

    numbers: Array
    splits: Splits | None = None
    dealt: Array | None = None  # for repeated rows, each fold's copies of each row

    def __len__(self) -> int:
        if self.dealt is not None:
            return len(self.dealt)
        return len(self.splits) if self.splits else int(self.numbers.max()) + 1

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        if self.splits:
            yield from self.splits
            return
        for fold in range(len(self)):
            held_out = self.numbers == fold
            yield np.flatnonzero(~held_out), np.flatnonzero(held_out)


def is_splitter(cv: object) -> bool:
    """Whether it is one of scikit-learn's splitters, or (train, test) pairs."""
    pairs = isinstance(cv, list | tuple) and cv and isinstance(cv[0], list | tuple)
    return bool(pairs or isinstance(cv, Iterator) or hasattr(cv, "get_n_splits"))


def _among_used(rows: Any, data: Observations, size: int) -> Array:
    """Positions in the user's table as positions among the rows in use."""
    rows = np.asarray(rows)
    if rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= size:
        raise ValueError(f"a split must list positions among the {size} rows")
    return np.flatnonzero(np.isin(data.positions, rows))


def from_splitter(splitter: Any, data: Observations, size: int) -> Splits:
    """Fixed splits refer to the ``size`` rows of the user's table, dropped or not."""
    try:
        if len(getattr(splitter, "test_fold", range(size))) != size:
            raise ValueError(f"it needs a fold for each of the {size} rows")
        if hasattr(splitter, "test_fold") or not hasattr(splitter, "split"):
            pairs = splitter.split() if hasattr(splitter, "split") else splitter
            splits = [
                (_among_used(a, data, size), _among_used(b, data, size))
                for a, b in pairs
            ]
        else:
            pairs = splitter.split(np.zeros((len(data), 1)), data.y, data.groups)
            splits = [(np.asarray(train), np.asarray(test)) for train, test in pairs]
    except (ValueError, TypeError) as error:
        raise ArgumentError(
            f"cv cannot split these rows: {error}. Give a number of folds, a label per "
            "row, or a splitter such as KFold(5)."
        ) from None
    if not splits or not all(len(train) and len(test) for train, test in splits):
        raise ArgumentError("cv gave an empty split. Use another splitter.")
    return splits


def make_folds(
    plan: FoldPlan, data: Observations, family: ResponseModel, seed: int
) -> Folds:
    classes = None if isinstance(data, Summed) else family.fold_strata(data)
    if isinstance(plan, int | str) and data.groups is None and data.nobs > len(data):
        return _deal_counts(plan, data, classes, seed)
    if isinstance(plan, list):
        folds = _from_splits(plan, len(data))
    elif plan is None:
        folds = Folds(pd.factorize(data.folds, sort=True)[0])
    else:
        units = (
            np.arange(len(data))
            if data.groups is None
            else pd.factorize(data.groups)[0]
        )
        folds = Folds(_deal(plan, units, classes, seed)[units])
    if len(folds) < 2 and not folds.splits:
        raise DataError(
            "Cross-validation needs at least two folds, but the rows form only one. "
            "Check cv= and groups=, or use criterion='bic'."
        )
    if data.groups is not None and not isinstance(plan, int | str):
        _check_groups(folds, data.groups)
    if classes is not None and family.support == "proportion":
        _check_classes(folds, classes)
    return folds


def _from_splits(splits: Splits, size: int) -> Folds:
    numbers, times = np.full(size, -1), np.zeros(size, dtype=int)
    for fold, (_, test) in enumerate(splits):
        numbers[test] = fold
        times[test] += 1
    whole = all(
        len(np.union1d(*pair)) == size == sum(map(len, pair)) for pair in splits
    )
    return Folds(numbers, None if whole and (times == 1).all() else splits)


def _deal(plan: int | str, units: Array, classes: Array | None, seed: int) -> Array:
    """The fold of each unit, which is a row or a group."""
    size = int(units.max()) + 1
    if isinstance(plan, str) or plan >= size:
        return np.arange(size)
    order = np.random.default_rng(seed).permutation(size)
    rows = np.bincount(units)
    if size < len(units):
        order = order[np.argsort(-rows[order], kind="stable")]
    if classes is not None:
        # Neighbours in this order get different folds, so each class is spread out.
        share = np.bincount(units, classes) / rows
        rare = (
            share
            if classes.mean() < 0.5 or (classes.mean() == 0.5 and classes[0])
            else 1 - share
        )
        order = order[np.argsort(-rare[order], kind="stable")]
    if size == len(units):
        return np.argsort(order) % plan
    numbers, loads = np.empty(size, dtype=int), np.zeros(plan)
    for hand in np.split(order, range(plan, size, plan)):
        hand = hand[np.argsort(-rows[hand], kind="stable")]
        numbers[hand] = np.argsort(loads, kind="stable")[: len(hand)]
        loads[numbers[hand]] += rows[hand]
    return numbers


def _deal_counts(
    plan: int | str, data: Observations, classes: Array | None, seed: int
) -> Folds:
    """Deal each row's copies at random, as if the table were expanded."""
    if isinstance(plan, str):
        raise ArgumentError(
            "cv='loo' would need a fold for each copy of a row. With freq_weights, "
            "give a number of folds, or use criterion='aic'."
        )
    counts, rng = data.freq_weights.astype(np.int64), np.random.default_rng(seed)
    size, first = min(plan, data.nobs), 0
    dealt = np.zeros((size, len(data)), dtype=np.int64)
    numbers = np.zeros(len(data)) if classes is None else classes
    strata = 1 if classes is None else max(int(numbers.max()) + 1, 2)
    for rows in numbers == np.arange(strata)[:, None]:
        left, total = counts[rows], int(counts[rows].sum())
        if strata == 2 and total < 2:
            raise _rare_class_error(total)
        if total >= 10**9:  # past NumPy's exact sampler, and no different from it
            dealt[:, rows] = rng.multinomial(left, np.full(size, 1 / size)).T
            continue
        for fold in range(size):
            hand = total // size + ((fold - first) % size < total % size)
            dealt[fold, rows] = rng.multivariate_hypergeometric(left, hand)
            left = left - dealt[fold, rows]
        first = total % size
    alone = dealt.max(axis=0) == counts
    return Folds(np.where(alone, dealt.argmax(axis=0), -1), dealt=dealt)


def _check_groups(folds: Folds, groups: Array) -> None:
    if any(np.isin(groups[test], groups[train]).any() for train, test in folds):
        raise ArgumentError(
            "The folds given in cv= split a group between training and test rows. "
            "Give a number of folds, or a splitter such as GroupKFold."
        )


def _check_classes(folds: Folds, y: Array) -> None:
    if any(np.ptp(y[train]) == 0 for train, _ in folds):
        raise _rare_class_error(int(min(y.sum(), len(y) - y.sum())))


def _rare_class_error(rows: int) -> DataError:
    return DataError(
        f"The rarer class of the response has {count(rows, 'row')}, all in one fold, "
        "so one training set would hold a single class and no event to learn from. "
        "Use other folds, or criterion='bic'."
    )


def halves(
    data: Observations, family: ResponseModel, seed: int
) -> list[tuple[Array, Observations]]:
    """Two random halves of the data, each with the numbers of its rows."""
    folds = make_folds(2, data, family, seed)
    if folds.dealt is None:
        return [(rows, data.take(rows)) for rows in next(iter(folds))]
    return [(np.flatnonzero(counts), recounted(data, counts)) for counts in folds.dealt]
