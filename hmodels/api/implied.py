"""Turn ``groups=`` into a random intercept, wherever one can be fitted."""

import copy
from dataclasses import replace

import pandas as pd

from hmodels._errors import HmodelsError
from hmodels._types import Frame, PerRow
from hmodels.formula.bars import Bar
from hmodels.formula.groupings import Grouping, learn_groupings
from hmodels.formula.reader import Reader
from hmodels.formula.scope import Binder
from hmodels.formula.spelling import spell
from hmodels.formula.terms import Terms
from hmodels.model.group_checks import check_groupings
from hmodels.response.base import ResponseModel
from hmodels.table.frames import Header
from hmodels.table.observations import Observations, per_row


def _is_column(groups: pd.Series, header: Header) -> bool:
    return groups.name in header and groups.equals(header.series(str(groups.name)))


def implied_intercept(
    terms: Terms,
    reader: Reader,
    rows: Observations,
    family: ResponseModel,
    groups: PerRow,
    data: Frame,
) -> tuple[list[Grouping], Reader, Observations, list[str]]:
    """Return the grouping, the reader and the rows with its labels, and notes."""
    header, name = Header(data), reader.groups or "groups"
    if isinstance(groups, pd.Series) and _is_column(groups, header):
        name = str(groups.name)
    elif reader.groups is None:
        while name in header:
            name += "_"
        header.add(name, per_row("groups", groups, header))
    header.keep_labels([name])
    cells, trial = header.cells(name), copy.copy(terms)
    table = {name: cells.values[rows.positions]} | rows.table
    try:
        bar = Bar([()], (spell(name),), True)
        trial.random = learn_groupings(
            [bar], Binder(header, {}), table, rows.freq_weights
        )
        notes = check_groupings(trial, replace(rows, table=table), family, True)
    except HmodelsError as error:
        reason = str(error).split(". ")[0]
        return [], reader, rows, [f"The groups have no random intercept: {reason}."]
    kinds = {name: cells.kind} | (reader.kinds or {})
    note = f"The formula has no random term, so groups= adds the intercept (1|{name})."
    reader = replace(reader, kinds=kinds, random_labels=[name])
    return trial.random, reader, replace(rows, table=table), [note, *notes]
