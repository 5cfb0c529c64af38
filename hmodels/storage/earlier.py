"""Turn the records of releases up to 0.2.0, from files or pickles, into today's."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hmodels._types import Array
from hmodels.design.codings import Coding, FactorCoding, NumericCoding
from hmodels.design.cosine import CosineBasis
from hmodels.design.natural_splines import SplineBasis
from hmodels.fitted.parts import Sandwich
from hmodels.fitted.record import Fit
from hmodels.formula.reader import Reader
from hmodels.inference.covariance import to_reported
from hmodels.model.refit import Refit, no_estimate
from hmodels.partitions.sums import Sums
from hmodels.response.base import ResponseModel
from hmodels.table.observations import Observations
from hmodels.tuning.selection import Procedure


@dataclass
class EarlierCoding:
    """The one record of all codings, whose kind shows in which fields it has."""

    variable: int
    labels: list[str]
    matrix: Any = None
    knots: Any = None
    center: Array | None = None
    power: int = 1
    places: Any = None
    orders: Any = None


def _coding(state: dict[str, Any]) -> Coding:
    matrix, knots = state.get("matrix"), state.get("knots")
    common = {name: state[name] for name in ("variable", "labels", "center", "power")}
    if knots is None:
        return (
            NumericCoding(**common)
            if matrix is None
            else FactorCoding(matrix=matrix, **common)
        )
    if matrix is not None:
        return SplineBasis(knots=knots, heights=matrix, **common)
    return CosineBasis(
        knots=knots, warped=state["places"], orders=state["orders"], **common
    )


def upgrade_design(state: dict[str, Any]) -> None:
    """Update an earlier design's fields in place. Only smooth ones had a penalty."""
    codings, terms = state["codings"], list(range(len(state["bounds"]) - 1))
    state.setdefault("components", [])
    if codings and {"matrix", "knots"} <= vars(codings[0]).keys():
        state["codings"] = [_coding(vars(coding)) for coding in codings]
        state["components"] = [] if state.get("penalty") is None else terms
    if state.get("penalty") is None:
        state["penalty"] = np.zeros(len(state["names"]))


@dataclass
class EarlierFactored:
    coef: Array
    root: Array
    null: Array
    units: Array
    meat: Array | None = None


@dataclass
class EarlierCovariance:
    columns: Array
    matrix: Array
    df: float
    scale: float
    coef: Array | None = None
    estimable: Array | None = None
    shape: float | None = None
    factored: EarlierFactored | None = None


@dataclass
class EarlierFit:
    """A fit whose covariances, robust or not, are among its derived values."""

    procedure: Procedure
    reader: Reader
    observations: Observations | None
    notes: list[str]
    estimate: Any = None
    tuning_result: Any = None
    known: dict[str, Any] = field(default_factory=dict)
    sums: Sums | None = None


def upgraded(old: EarlierFit) -> Fit:
    upgrade_design(vars(old.procedure.design))
    known, source = dict(old.known), old.sums or old.observations
    parts = (
        old.procedure,
        old.reader,
        source,
        old.notes,
        old.estimate,
        old.tuning_result,
    )
    fit = Fit(*parts, tests_unpenalized=True, _cache=known)
    if fit.estimate is None:  # a Model that release 0.1.0 pickled
        return fit
    separating, refits = known.pop("escapes", None), {}
    for kind in ("unpenalized", "bands"):
        saved = known.pop(kind, None)
        if saved is None or (kind == "bands" and fit.estimate.edf is None):
            continue
        if saved.factored is not None:
            own = separating if kind == "unpenalized" else None
            refits[kind] = earlier_refit(saved, saved.factored, fit.family, kind, own)
        elif saved.coef is not None:
            refits[kind] = no_estimate(saved.columns, fit.family)
        elif source is None:
            refits[kind] = _from_matrix(fit, saved, kind)
    clusters = known.pop("clusters", None)
    if robust := known.pop("robust", None):
        fit = replace(fit, sandwich=Sandwich(robust[0], robust[1], clusters, refits))
    known.update(refits)
    return _with_screening_named(fit)


def earlier_refit(
    saved: Any, factored: Any, family: ResponseModel, kind: str, separating: Any
) -> Refit:
    family = family if saved.shape is None else family.with_shape(saved.shape)
    parts = {"columns": saved.columns, "scale": saved.scale, "df_resid": saved.df}
    return Refit(
        **parts, **vars(factored), family=family, kind=kind, separating=separating
    )


def _from_matrix(fit: Fit, saved: Any, kind: str) -> Refit:
    """Release 0.1.0 kept only the covariance of the params, and not their estimates."""
    to_fitted = np.linalg.inv(to_reported(fit, saved.columns))
    is_known = saved.matrix.diagonal() > 0
    errors = np.sqrt(saved.matrix.diagonal()[is_known])
    correlations = saved.matrix[np.ix_(is_known, is_known)] / errors / errors[:, None]
    values, axes = np.linalg.eigh(correlations)
    root = (
        to_fitted[:, is_known] * errors @ axes * np.sqrt(values.clip(0) / saved.scale)
    )
    blank, null = no_estimate(saved.columns, fit.family), to_fitted[:, ~is_known]
    parts = {"scale": saved.scale, "df_resid": saved.df, "kind": kind}
    return replace(blank, root=root, null=np.linalg.qr(null)[0], **parts)


def _with_screening_named(fit: Fit) -> Fit:
    """Rename the screening score, which release 0.2.0 recorded as "aicc"."""
    tuning_result, tuning = fit.tuning_result, fit.procedure.tuning
    if not getattr(fit.estimate.method, "screening", False):
        return fit
    if tuning_result.criterion != "aicc" or tuning_result.curve is None:
        return fit
    if np.isclose(
        tuning_result.curve[tuning_result.index], fit.estimate.statistics["aicc"]
    ):
        return fit
    if tuning.criterion == "aicc":
        tuning = replace(tuning, criterion="screening")
    return replace(
        fit,
        procedure=replace(fit.procedure, tuning=tuning),
        tuning_result=replace(tuning_result, criterion="screening"),
    )
