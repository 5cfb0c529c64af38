"""Lay out each analysis of an experiment, alone or as a part of a page."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hmodels._errors import listing
from hmodels.experiment.box_cox import Power
from hmodels.experiment.canonical import Stationary
from hmodels.experiment.compromise import Compromise
from hmodels.experiment.confounding import Confounding
from hmodels.experiment.lenth import LenthTest
from hmodels.experiment.optimum import Best
from hmodels.report.layout import Report, number, probability

Table = list[list[str]]  # the header row first

_NUMERALS = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X"]
_MOST_EFFECTS = 15


@dataclass(frozen=True)
class Part:
    facts: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    paragraphs: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __add__(self, other: "Part") -> "Part":
        return Part(*(a + b for a, b in zip(vars(self).values(), vars(other).values())))

    def report(self, title: str) -> Report:
        notes = list(dict.fromkeys(self.notes))
        return Report(title, self.facts, self.tables, self.paragraphs, notes)


def setting(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value + 0.0:.6g}"
    return "" if value is None else str(value)


def _tidy(values: pd.Series) -> pd.Series:
    """Return the values with rounding error set to zero."""
    return values * (values.abs() >= 1e-12 * values.abs().max()) + 0.0  # never -0.0


def coding_part(frame: pd.DataFrame) -> Part:
    rows = [[str(name), *map(setting, row)] for name, *row in frame.itertuples()]
    is_coded = (frame["center"] == 0).all() and (frame["half_range"] == 1).all()
    head = ["Factor", "centre", "half-range", "at -1", "at +1"]
    return Part(tables=[] if is_coded else [[head, *rows]])


def components_part(frame: pd.DataFrame) -> Part:
    shown = frame[["low", "center", "high"]].itertuples()
    rows = [[str(name), *map(setting, row)] for name, *row in shown]
    head = ["Component", "least", "mean blend", "most"]
    return Part(tables=[[head, *rows]] if rows else [])


def effects_part(frame: pd.DataFrame) -> Part:
    shown = {"effect": _tidy(frame["effect"]), "coef": _tidy(frame["coef"])}
    if frame["effect"].isna().all():
        del shown["effect"]
    table = frame.assign(**shown)[[*shown, "std_err", "pvalue"]]
    rows = [
        [str(name), *map(number, values), number(error, 3), probability(p)]
        for name, *values, error, p in table.itertuples()
    ]
    head = ["Coded units", *shown, "std err", "P-value"]
    return Part(tables=[[head, *rows]], notes=frame.attrs["notes"])


def anova_part(frame: pd.DataFrame) -> Part:
    frame_rows = frame.assign(sum_sq=_tidy(frame["sum_sq"]), F=_tidy(frame["F"]))
    rows = [
        [
            str(name),
            f"{df:.0f}",
            number(size),
            number(ratio, 3),
            probability(p),
            *(number(d, 2) for d in rest),
        ]
        for name, df, size, ratio, p, *rest in frame_rows.itertuples()
    ]
    head = [
        "Source",
        "df",
        "sum sq",
        "F",
        "P-value",
        *["error df"] * ("df_denom" in frame),
    ]
    return Part(tables=[[head, *rows]], notes=frame.attrs["notes"])


def lenth_part(test: LenthTest, *, brief: bool = False) -> Part:
    facts = [
        (label + (f", {name}" if name else ""), number(value))
        for name, own in (test.strata or {"": test}).items()
        for label, value in (
            ("Lenth's PSE", own.pse),
            (f"ME at {test.alpha:g}", own.me),
            (f"SME at {test.alpha:g}", own.sme),
        )
    ]
    if brief:
        past = (listing(names, 12) or "none" for names in (test.past_me, test.past_sme))
        words = "Effects past Lenth's ME: {}. Past the SME: {}.".format(*past)
        return Part(facts, paragraphs=[words], notes=test.notes)
    largest = test.effects.sort_values(key=abs, ascending=False, kind="stable")
    marks = dict.fromkeys(test.past_me, "ME") | dict.fromkeys(test.past_sme, "SME")
    rows = [[name, number(size), marks.get(name, "")] for name, size in largest.items()]
    where = {
        e: [n] for n, own in (test.strata or {}).items() for e in own.effects.index
    }
    rows = [row + where.get(row[0], []) for row in rows]
    head = ["", "effect", "past", *["stratum"] * bool(where)]
    shown = max(_MOST_EFFECTS, len(test.past_me))
    rest = [f"The other {len(rows) - shown} are smaller."] * (len(rows) > shown)
    facts.append(("Contrasts", str(len(rows))))
    return Part(facts, [[head, *rows[:shown]]], rest, test.notes)


def aliases_part(found: Confounding, most: int) -> Part:
    facts, paragraphs, rows = [], [], []
    if found.resolution:
        numeral = dict(enumerate(_NUMERALS, 1)).get(found.resolution, found.resolution)
        facts.append(("Resolution", str(numeral)))
        paragraphs.append(f"Generators: {listing(found.generators, 12)}.")
    for term, exact in found.exact.items():
        chain = " ".join(f"= {'-' * (sign < 0)}{name}" for name, sign in exact.items())
        near = (f"{name} ({r:.2f})" for name, r in found.partial[term].items())
        if words := "; ".join(filter(None, [chain, listing(near, most)])):
            rows.append([term, words])
    if found.confounded:
        paragraphs.append(
            f"Confounded with blocks or the mean: {listing(found.confounded)}."
        )
    if not rows:
        return Part(facts, [], [*paragraphs, "No selected term has an alias."])
    return Part(facts, [[["Term", "aliases (correlation)"], *rows]], paragraphs)


def canonical_part(found: Stationary, *, brief: bool = False) -> Part:
    facts = [
        ("Stationary point", found.kind),
        ("Within the region", "yes" if found.inside else "NO"),
        ("Response there", number(found.prediction)),
    ]
    if brief:
        place = listing((f"{k} = {setting(v)}" for k, v in found.point.items()), 12)
        values = listing(map(number, found.eigenvalues), 12)
        words = f"Stationary point: {place}. Eigenvalues, in coded units: {values}."
        return Part(facts, paragraphs=[words], notes=found.notes)
    axes = [f"axis {i + 1}" for i in range(len(found.point))]
    rows = [
        [str(name), setting(value), *(f"{round(v, 3) + 0:.3f}" for v in (z, *vector))]
        for (name, value), z, vector in zip(
            found.point.items(), found.coded, found.eigenvectors.to_numpy()
        )
    ]
    values_row = ["Eigenvalue", "", "", *map(number, found.eigenvalues)]
    table = [["", "point", "coded", *axes], *rows, values_row]
    return Part(facts, [table], notes=found.notes)


def optimum_part(best: Best) -> Part:
    level = f"{100 * (1 - best.alpha):g}%"
    goal = best.goal if isinstance(best.goal, str) else f"reach {best.goal:g}"
    facts = [
        ("Goal", goal),
        ("Within the region", "yes" if best.inside else "NO"),
        ("Prediction", number(best.prediction)),
    ]
    for label, ends in (("mean", best.conf_int), ("new run", best.prediction_interval)):
        if not np.isnan(ends).any():
            facts.append((f"{level}, {label}", " to ".join(map(number, ends))))
    tables = [settings_table(best.settings)]
    if best.original is not None:
        head, row = interval_cells(best.original, level)
        tables.append([["Original units", *head], [str(best.original.name), *row]])
    return Part(facts, tables, notes=best.notes)


def compromise_part(best: Compromise) -> Part:
    level = f"{100 * (1 - best.alpha):g}%"
    facts = [
        ("Desirability", f"{best.desirability:.3f}"),
        ("Within the region", "yes" if best.inside else "NO"),
    ]
    goals, intervals = [["Response", "goal", "importance", "desirability"]], []
    for aim, (name, row) in zip(best._aims.each, best.predictions.iterrows()):
        own = f"{row['desirability']:.3f}"
        goals.append([str(name), str(aim.goal), f"{aim.importance:g}", own])
        head, cells = interval_cells(row, level)
        intervals.append([str(name), *cells])
    tables = [settings_table(best.settings), goals, [["Response", *head], *intervals]]
    return Part(facts, tables, notes=best.notes)


def settings_table(settings: pd.Series) -> Table:
    rows = [[str(name), setting(value)] for name, value in settings.items()]
    return [["Factor", "setting"], *rows]


def interval_cells(row: pd.Series, level: str) -> tuple[list[str], list[str]]:
    """Return the headings and the cells of a prediction and its two intervals."""
    cells = [number(row["prediction"])]
    for kind in ("mean", "obs"):
        ends = [row.get(f"{kind}_ci_{end}", np.nan) for end in ("lower", "upper")]
        cells.append("" if np.isnan(ends).any() else " to ".join(map(number, ends)))
    return ["prediction", f"{level}, mean", f"{level}, new run"], cells


def box_cox_part(found: Power) -> Part:
    ends = " to ".join(f"{end:.3f}" for end in found.conf_int)
    facts = [
        ("Best power", f"{found.lam:.3f}"),
        (f"{100 * (1 - found.alpha):g}% interval", ends),
        ("Nearest usual", f"{found.usual:g}"),
        ("Written", found.transformation),
    ]
    return Part(facts, notes=found.notes)


def alternatives_part(frame: pd.DataFrame, kept: list[str]) -> Part:
    rows = []
    for model in frame.itertuples():
        terms = listing((t for t in model.terms if t not in kept), 20) or "no terms"
        rows.append([f"{model.weight:.2f}" + " (selected)" * model.selected, terms])
    return Part(tables=[[["AICc weight", "model"], *rows]] * bool(rows))
