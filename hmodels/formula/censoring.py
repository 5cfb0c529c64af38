"""Read ``Surv(...)``, a censored time, and ``strata(...)``, as R writes them."""

import ast
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hmodels._errors import DataError, DataWarning, FormulaError, count, quoted, warn
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.syntax import called, factor_column, syntax_tree, unparse
from hmodels.formula.variables import Variable, learn
from hmodels.table.cells import Column, Label, Table, plain_label
from hmodels.table.typos import check_labels

_USAGE = "Write Surv(time, event), or Surv(start, stop, event) with entry times."
_SLOTS = {"time": 0, "start": 0, "time2": 1, "stop": 1, "event": 2}
# Two labels say which is the event if the first is among these, or the second below.
_CENSORED = re.compile(r"(right )?censor\w*|alive|living")
_EVENT = re.compile(
    r"y(es)?|t(rue)?|1|event|dead|death|died|deceased|fail(ed|ure)?|relapsed?"
    r"|recurre(d|nce)|progress(ed|ion)"
)


def is_surv(code: str) -> bool:
    return code.startswith("Surv") and called(syntax_tree(code)) == "Surv"


def surv_arguments(code: str) -> list[str]:
    """Return the code of the time; of time and event; or of start, stop and event."""
    call = syntax_tree(code)
    assert isinstance(call, ast.Call)
    slots: dict[int, ast.expr] = {}
    for keyword in call.keywords:
        if keyword.arg == "type":
            if getattr(keyword.value, "value", None) not in ("right", "counting"):
                raise FormulaError(f"Only right censoring is supported. {_USAGE}")
        elif keyword.arg not in _SLOTS or _SLOTS[keyword.arg] in slots:
            raise FormulaError(f"{code} cannot take {keyword.arg}= there. {_USAGE}")
        else:
            slots[_SLOTS[keyword.arg]] = keyword.value
    unnamed = [slot for slot in range(3) if slot not in slots]
    slots.update(zip(unnamed, call.args))
    no_end = "stop" in (keyword.arg for keyword in call.keywords) and len(slots) < 3
    if len(call.args) > len(unnamed) or 0 not in slots or no_end:
        raise FormulaError(f"{code} has the wrong arguments. {_USAGE}")
    return [unparse(slots[slot]) for slot in sorted(slots)]


def status_levels(name: str, status: Column) -> list[Label]:
    """Return the values that mean censored and event."""
    used = pd.Categorical(status).remove_unused_categories().categories
    found = [plain_label(level) for level in used]
    if used.dtype.kind == "b":
        return [False, True]
    for coding in ([0, 1], [1, 2]):
        if set(found) <= set(coding):
            return list(coding)
    if len(found) != 2 or used.dtype.kind in "iuf":
        check_labels(name, found)
        example = int(found[-1]) if found[-1] in range(100) else found[-1]
        raise DataError(
            f"The event {name} must be 0/1, 1/2, True/False or two labels, but holds "
            f"{quoted(found)}. Say which is the event, as in "
            f"Surv(time, {name} == {example!r}); all others then count as censored."
        )
    first, second = (str(level).strip().lower() for level in found)
    is_plain = _CENSORED.fullmatch(first) or _EVENT.fullmatch(second)
    if not is_plain or _EVENT.fullmatch(first) or _CENSORED.fullmatch(second):
        warn(
            f"The later level of {name}, {found[1]!r}, counts as the event, and "
            f"{found[0]!r} as censored. Write {name} == {found[0]!r} to turn this "
            f"round, or {name} == {found[1]!r} to confirm it.",
            DataWarning,
        )
    return found


def intervals(names: list[str], times: list[Array]) -> Array:
    """Return each row's start and stop, from one column of times or two."""
    for name, values in zip(names, times):
        if (values < 0).any():
            raise DataError(
                f"Times cannot be negative, but {name} is, in "
                f"{count(int((values < 0).sum()), 'row')}, such as {values.min():g}. "
                "Correct or drop those rows."
            )
    times = _tied(times)
    stop = times[-1]
    start = times[0] if len(times) == 2 else np.full(len(stop), -np.inf)
    if (empty := stop <= start).any():
        raise DataError(
            f"Each stop must come after its start, but {names[1]} is not above "
            f"{names[0]} in {count(int(empty.sum()), 'row')}, first with start "
            f"{start[empty][0]:g} and stop {stop[empty][0]:g}. Correct or drop them."
        )
    return np.column_stack([start, stop])


def _tied(times: list[Array]) -> list[Array]:
    """Make equal the times that differ by rounding alone, as differences of ages do."""
    distinct, places = np.unique(np.concatenate(times), return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > 1e-11 * distinct
    return np.split(distinct[is_new][np.cumsum(is_new) - 1][places], len(times))


def strata_arguments(code: str) -> list[str]:
    """Return the code of each factor in ``strata(g, h)``."""
    call = syntax_tree(code)
    assert isinstance(call, ast.Call)
    if call.keywords or not call.args:
        raise FormulaError(f"{code} must list variables, as in strata(g, h).")
    return [f"C({unparse(argument)})" for argument in call.args]


@dataclass
class Strata:
    """The combinations of levels in training, each with its own baseline hazard."""

    variables: list[Variable]
    combinations: list[list[int]] = field(default_factory=list)  # of level numbers

    @property
    def expressions(self) -> list[Expression]:
        return [variable.expression for variable in self.variables]

    @property
    def columns(self) -> list[str]:
        """The columns whose every value has strata of its own."""
        return [e.columns[n] for e in self.expressions if (n := factor_column(e.code))]

    @property
    def names(self) -> list[str]:
        """The name of each stratum, such as ``"sex=f, centre=2"``."""
        return [self._name(combination) for combination in self.combinations]

    def _name(self, combination: list[int]) -> str:
        return ", ".join(
            f"{variable.name[2:-1]}={(variable.levels or [])[level]}"
            for variable, level in zip(self.variables, combination)
        )

    def learn(self, table: Table, counts: Array | None) -> None:
        learned = [learn(expression, table, counts) for expression in self.expressions]
        self.variables = [item.variable for item in learned]
        levels = np.column_stack([item.values for item in learned])
        self.combinations = np.unique(levels, axis=0).tolist()

    def numbers(self, table: Table) -> Array:
        """Return the stratum of each row of any table."""
        levels = np.column_stack([v.values(table) for v in self.variables])
        found, places = np.unique(levels, axis=0, return_inverse=True)
        known = {tuple(levels): i for i, levels in enumerate(self.combinations)}
        for combination in found.tolist():
            if tuple(combination) not in known:
                raise DataError(
                    f"The model has no stratum {self._name(combination)}, and so no "
                    "baseline hazard for it. Recode or drop those rows."
                )
        return np.array([known[tuple(c)] for c in found.tolist()], int)[places.ravel()]
