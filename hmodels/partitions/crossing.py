"""The last pass: each fold's cross-products of the design and the response."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from pandas.util import hash_array

from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.partitions.fold_assignment import FoldAssigner, units_of
from hmodels.partitions.moments import Moments
from hmodels.partitions.passes import DaskFrame, add_up
from hmodels.partitions.rows import Additive, Part
from hmodels.partitions.survey import Task


@dataclass(frozen=True)
class Crossed(Additive):
    moments: dict[int, Moments]  # by fold, of the columns and then the response
    counts: dict[int, int]
    # Sums over the observations, where w is the weight of one.
    log_weights: float = 0.0
    inverse_weights: float = 0.0
    fingerprint: int = 0  # of the hash of the response and w; only 64 bits count
    response: dict[str, Moments] = field(default_factory=dict)
    row_weights: dict[int, float] = field(default_factory=dict)  # without the trials
    fractions: int = 0  # responses that are not whole numbers, or that have trials


def cross(
    data: DaskFrame, task: Task, design: Design, assigner: FoldAssigner
) -> Crossed:
    measure = partial(_measure, task, design, assigner)
    return add_up(data, measure, "Reading for cross-products")


def _measure(
    task: Task, design: Design, assigner: FoldAssigner, frame: pd.DataFrame
) -> Crossed:
    reader = task.reader
    part = Part.read(frame, reader, conform=True)
    if not part.tally.used:
        return Crossed({}, {})
    data = part.observations(reader)
    y, trials = data.y, np.ones(len(data)) if data.trials is None else data.trials
    values, each = design.evaluate(part.table), part.weights / part.counts
    hashes = hash_array(hash_array(y) ^ each.view(np.uint64))
    total = Crossed(
        {},
        {},
        float(part.counts @ np.log(each)),
        float(part.counts @ (1 / each)),
        int(part.counts.astype(np.uint64) @ hashes),
        {reader.response.name: Moments.of(y[:, None], part.weights)},
        fractions=int(np.count_nonzero(y % 1)) + (data.trials is not None),
    )
    y = y - data.offset
    units = units_of(part, *task.units)
    for fold, copies in enumerate(assigner.fold_counts(units, part.counts)):
        rows: Array = np.flatnonzero(copies)
        total.row_weights[fold] = float(copies @ (each / trials))
        for place, block in design.chunks(values, rows):
            own = rows[place]
            columns = np.vstack([block.T, y[own]]).T
            moments = Moments.of(columns, each[own] * copies[own])
            total += Crossed({fold: moments}, {fold: int(copies[own].sum())})
    return total
