"""Assemble ``experiment.summary()`` from the analyses that apply to the design."""

from collections.abc import Callable

import numpy as np

from hmodels._errors import HmodelsError, check_level, listing
from hmodels.experiment.alternatives import alternatives
from hmodels.experiment.anova import anova
from hmodels.experiment.canonical import canonical
from hmodels.experiment.coded_units import effects
from hmodels.experiment.confounding import confounding
from hmodels.experiment.diagnostics import undecided
from hmodels.experiment.factors import Runs, coding
from hmodels.experiment.lenth import lenth
from hmodels.experiment.strata import unnamed_plots
from hmodels.experiment.surface import Surface
from hmodels.fitted.record import make_problem
from hmodels.formula.monomials import degree
from hmodels.model.small_experiment import is_small_experiment
from hmodels.report import experiment_parts as parts
from hmodels.report.experiment_parts import Part
from hmodels.report.layout import Report


def experiment_page(runs: Runs, full: bool, alpha: float) -> Report:
    alpha, surface, fit = check_level(alpha), Surface.of(runs, full), runs.fit
    page = _design_part(runs, full)
    page += _if_possible(lambda: parts.effects_part(effects(surface, alpha)))
    page += parts.anova_part(anova(surface, 2))
    if not (runs.measured or runs.mixture):
        page += _if_possible(lambda: parts.aliases_part(confounding(runs, 2), 3))
    if runs.is_two_level and fit.family.linear:
        page += _if_possible(lambda: parts.lenth_part(lenth(runs, alpha), brief=True))
    if _has_square(surface) and not runs.mixture:
        page += _if_possible(
            lambda: parts.canonical_part(canonical(surface, None), brief=True)
        )
    if is_small_experiment(make_problem(fit)) and not full:
        kept = surface.names(fit.estimate.kept)
        page += parts.alternatives_part(alternatives(fit, 4), kept)
        page = Part(notes=undecided(fit)) + page
    return page.report(f"Experiment on {fit.reader.response.name}")


def _if_possible(part: Callable[[], Part]) -> Part:
    """The part, or a note of why these runs cannot give it."""
    try:
        return part()
    except HmodelsError as refusal:
        return Part(notes=[str(refusal)])


def _has_square(surface: Surface) -> bool:
    products = (surface.design.graph.monomials[term] for term in surface.terms)
    return any(degree(product) > len(product) for product in products)


def _design_part(runs: Runs, full: bool) -> Part:
    fit = runs.fit
    facts = [
        ("Runs", str(fit.data.nobs)),
        ("Factors", str(len(runs.factors))),
        ("Terms", "all" if full else f"{len(fit.terms)} selected"),
        ("Repeated runs", str(fit.data.nobs - len(np.unique(runs.cells)))),
    ]
    if runs.is_center.any():
        facts.append(("Centre runs", f"{fit.data.freq_weights @ runs.is_center:.0f}"))
    if runs.blocks:
        facts.append(("Blocks", listing(block.name for block in runs.blocks)))
    caveat = "Tests treat the selected terms as given, and so flatter them."
    notes = [] if full else [caveat]
    facts += [(f"Groups of {own.name}", str(len(own))) for own in fit.design.random]
    notes += unnamed_plots(runs)
    if not fit.family.linear:
        notes.append(f"Coefficients are on the scale of the {fit.family.link} link.")
    table, shares = coding(runs), fit.reader.components
    page = Part(facts, notes=notes) + parts.components_part(table.loc[shares])
    return page + parts.coding_part(table.drop(shares))
