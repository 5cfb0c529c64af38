"""The records of the file format, and the names that files use for their fields.

These names are the format, whatever the classes call things: after renaming a
field, write ``saved_name="new_name"`` here. A field that a file lacks takes its
default. Anything more needs a new ``VERSION`` and a migration.
"""

from hmodels.design.codings import FactorCoding, NumericCoding
from hmodels.design.columns import Design
from hmodels.design.cosine import CosineBasis
from hmodels.design.natural_splines import SplineBasis
from hmodels.design.vector import Predictors, VectorDesign
from hmodels.fitted.along_path import Trace
from hmodels.fitted.parts import Estimate, Sandwich, TuningResult
from hmodels.fitted.record import Fit
from hmodels.formula.censoring import Strata
from hmodels.formula.expression import Expression, Module
from hmodels.formula.graph import Graph
from hmodels.formula.groupings import Grouping
from hmodels.formula.mixture import Mixture
from hmodels.formula.reader import Reader
from hmodels.formula.response import Response
from hmodels.formula.variables import Variable
from hmodels.inference.aliasing import Aliasing
from hmodels.inference.random_effects import GroupEffects
from hmodels.model.refit import Refit, Variances
from hmodels.model.registry import METHODS
from hmodels.partitions.moments import Moments
from hmodels.partitions.sums import Sums
from hmodels.storage.earlier import (
    EarlierCoding,
    EarlierCovariance,
    EarlierFactored,
    EarlierFit,
)
from hmodels.survival.follow_up import FollowUp
from hmodels.table.gaps import Gaps
from hmodels.table.kinds import Kind
from hmodels.table.observations import Observations
from hmodels.tuning.held_out import Scores
from hmodels.tuning.selection import Procedure, Tuning

VERSION = 3

Pins = dict[str, str]  # from a field's name in files to its name in the class


def pins(same: str, **renamed: str) -> Pins:
    return {name: name for name in same.split()} | renamed


_CODING = "variable labels center power fill marks_gaps"
CODINGS: dict[str, tuple[type, Pins]] = {
    "numeric": (NumericCoding, pins(_CODING)),
    "contrasts": (FactorCoding, pins(f"{_CODING} matrix")),
    "splines": (SplineBasis, pins(f"{_CODING} knots heights")),
    "cosines": (CosineBasis, pins(f"{_CODING} knots warped orders")),
}

_DESIGN = pins(
    "graph variables codings names bounds recipe scale absorbed components blending "
    "random",
    roughness="penalty",
)
_RECORDS: dict[str, tuple[type, Pins]] = {
    "aliasing": (Aliasing, pins("constant dependent twins contained")),
    "design": (Design, _DESIGN),
    "vector_design": (VectorDesign, _DESIGN | pins("predictors")),
    "predictors": (Predictors, pins("constants loadings whitening labels thresholds")),
    "estimate": (
        Estimate,
        pins(
            "method coef selected kept strength position statistics converged "
            "shrinkage initial edf details notes unused theta"
        ),
    ),
    "expression": (Expression, pins("code columns bound states kinds rowwise witness")),
    "results": (
        Fit,
        pins(
            "procedure reader source notes estimate sandwich tests_unpenalized",
            tuned="tuning_result",
            derived="_cache",
        ),
    ),
    "follow_up": (FollowUp, pins("times strata log_hazard ends events concordance")),
    "graph": (Graph, pins("names monomials parents orphans factors")),
    "kind": (Kind, pins("name levels ordered zone unit")),
    "mixture": (Mixture, pins("columns total step slack sums")),
    "module": (Module, pins("name")),
    "moments": (Moments, pins("weight origin rest scatter")),
    "observations": (
        Observations,
        pins(
            "index positions table y weights offset trials groups folds times strata",
            counts="frequencies",
        ),
    ),
    "procedure": (Procedure, pins("design family methods keep tuning depth")),
    "reader": (
        Reader,
        pins(
            "formula response offsets loose_offset weights label_columns "
            "freq_weights strata kinds groups gaps models_gaps random_labels mixture"
        ),
    ),
    "gaps": (Gaps, pins("names patterns rows sizes")),
    "refit": (
        Refit,
        pins(
            "columns coef root null units scale df_resid family kind "
            "meat penalty bias separating variances"
        ),
    ),
    "variances": (Variances, pins("theta sensitivities is_spanned loglike converged")),
    "grouping": (
        Grouping,
        pins("name factors combinations variables recipe names fill is_free scaling"),
    ),
    "group_effects": (GroupEffects, pins("modes slopes covariance")),
    "sandwich": (Sandwich, pins("cov_type cluster_count clusters refits")),
    "response": (Response, pins("expressions support levels")),
    "scores": (Scores, pins("mean se failures fold_count")),
    "strata": (Strata, pins("variables combinations")),
    "sums": (
        Sums,
        pins(
            "moments log_weights value_counts", counts="freq_weights", known="derived"
        ),
    ),
    "trace": (
        Trace,
        pins("params selected strength shrinkage position piecewise_linear"),
    ),
    "tuned": (
        TuningResult,
        pins(
            "criterion index curve cv_mean cv_se folds fold_count failures reason",
            rivals="competitors",
        ),
    ),
    "tuning": (Tuning, pins("criterion given cv seed validation asks_for_folds")),
    "variable": (Variable, pins("expression levels rowwise has_gaps")),
    # These are read from formats 1 and 2, and no longer written.
    "fit": (
        EarlierFit,
        pins(
            "procedure reader observations notes estimate sums",
            tuned="tuning_result",
            derived="known",
        ),
    ),
    "covariance": (
        EarlierCovariance,
        pins("columns matrix df scale coef estimable shape factored"),
    ),
    **dict.fromkeys(
        ["coding", "waves"],
        (
            EarlierCoding,
            pins("variable labels matrix knots center power places orders"),
        ),
    ),
    "factored": (EarlierFactored, pins("coef root null units meat")),
}


def records() -> dict[str, tuple[type, Pins]]:
    """Every kind of record, the registered methods included."""
    methods = {name: (m.method, m.saved) for name, m in METHODS.items()}
    return _RECORDS | CODINGS | methods
