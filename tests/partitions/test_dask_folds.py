"""Folds on a Dask frame do not depend on its partitions."""

import numpy as np
import pandas as pd
import pytest

import hmodels
from hmodels.partitions.fold_assignment import FoldAssigner, Units, hashed
from tests.partitions.support import DATA, cut
from tests.support import close, table

FORMULA = "y ~ a*b + c + g"
LONG = table(1500).assign(site=lambda d: "s" + (d.index // 1.2).astype(str))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (DATA, {}),
        (DATA, {"groups": "site"}),
        (DATA, {"freq_weights": "count"}),
        (LONG.set_index(pd.date_range("2020", periods=len(LONG))), {}),
        (LONG, {"groups": "site"}),
    ],
    ids=["index", "groups", "counts", "many dates", "many groups"],
)
def test_the_partitions_and_the_order_of_rows_do_not_matter(data, options):
    shuffled = data.sample(frac=1, random_state=0)
    if "groups" in options:
        shuffled = shuffled.reset_index(drop=True)
    whole, parted, reseeded = (
        hmodels.garrote(FORMULA, frame, cv=4, seed=seed, **options)
        for frame, seed in [
            (cut(data, []), 0),
            (cut(shuffled, [9, 70]), 0),
            (cut(data, []), 1),
        ]
    )
    close(parted.cv.scores, whole.cv.scores)
    close(parted.params, whole.params)
    assert abs(reseeded.cv.score - whole.cv.score) > 1e-6


def test_a_group_stays_together():
    found = hmodels.garrote(FORMULA, cut(DATA, [31]), groups="fold")
    close(found.cv.scores, hmodels.garrote(FORMULA, DATA, cv="fold").cv.scores)
    assert any("only 4 groups" in note for note in found.notes)


def test_a_label_hashes_alike_in_any_type():
    whole = hashed(np.array([-3, 7]))
    for other in (np.array([-3.0, 7.0]), np.int8([-3, 7]), pd.Categorical([-3, 7])):
        assert list(hashed(other)) == list(whole)
    assert len(set(hashed(np.array([2**60, 2**60 + 1])))) == 2


@pytest.mark.parametrize(("size", "slack"), [(103, 1), (20_000, 400)])
def test_folds_are_even(size, slack):
    units, ones = hashed(np.arange(size)), np.ones(size)
    fold_counts = np.array(
        list(
            FoldAssigner.of(Units.of(units, ones), 5, 0, False).fold_counts(units, ones)
        )
    )
    assert (fold_counts.sum(axis=0) == 1).all() and np.ptp(
        fold_counts.sum(axis=1)
    ) <= slack


def test_copies_of_a_row_are_dealt_as_a_multinomial():
    units, counts = hashed(np.arange(4000)), np.full(4000, 20.0)
    assigner = FoldAssigner.of(Units.of(units, counts), 4, 0, True)
    fold_counts = np.array(list(assigner.fold_counts(units, counts)))
    assert (fold_counts.sum(axis=0) == 20).all()
    np.testing.assert_allclose(fold_counts.mean(axis=1), 5, atol=0.12)
    np.testing.assert_allclose(np.cov(fold_counts), 5 * np.eye(4) - 1.25, atol=0.3)
