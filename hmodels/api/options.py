"""The arguments that the fit functions share: their types, checks and help."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Protocol, TypeAlias

from hmodels._errors import ArgumentError, check_choice, check_flag, check_whole
from hmodels._progress import check_progress
from hmodels._types import Frame, PerRow, Position, Progress
from hmodels.families.named import FamilyLike
from hmodels.tuning.folds import is_splitter
from hmodels.tuning.selection import CRITERIA

SHARED_DOC = """\
family : str or statsmodels family
    "gaussian", "binomial", "poisson", "quasibinomial", "quasipoisson",
    "negativebinomial", "gamma" (log link), or a family instance with its link.
    For several classes, "ordinal" or "multinomial".
weights, offset : column name, Series or array
    A Series is aligned by index. Weights are statsmodels' ``var_weights``.
freq_weights : column name, Series or array
    How many times each row was observed. The fit is that of the expanded table.
keep : list of terms
    Terms that stay in, unshrunk, along the whole path.
center : bool
    Measure each factor of a product or power from its mean.
criterion : str
    "cv", "cv1se", "validation", "cp", "aic", "aicc", "bic", "gcv"; for the
    garrotes, "evidence"; for small experiments, "screening". "auto" is the method's
    default for these data.
cv : int, "loo", fold labels or scikit-learn splitter
    The folds: ten unless the method says otherwise. They are stratified for a
    binary or censored response.
groups : column name, Series or array
    The rows of a group share a fold. Random terms imply their groups. Without one,
    ``auto_garrote`` adds a random intercept; in other methods a criterion without
    folds ignores the groups, and warns.
validation : data frame
    The rows for ``criterion="validation"``.
missing : "drop", "model" or "raise"
    What to do with rows that lack a value that the model uses. With "model", a gap
    in a predictor is a level of a factor, or one more column of a number's term.
seed : int
    Seeds the folds. Global random state is neither read nor changed.
progress : bool or "auto"
    "auto" shows a bar in a terminal or notebook after two seconds.
namespace : dict
    Names for the formula, looked up before the caller's own.

Returns
-------
Results
"""
FORMULA_DOC = """\
formula : str
    A patsy formula; R's spellings work too. A response ``Surv(time, event)`` gives
    Cox's model. Random terms are written as in lme4: ``(1|g)``, ``(1|a/b)``,
    ``(1 + x|g)`` or ``(x||g)``.
data : data frame
    A pandas or polars frame, or a dict of columns; for Gaussian, binomial and Poisson
    fits, but not the spline garrote's, a Dask frame too. It is never changed.
"""


class Splitter(Protocol):
    """As scikit-learn's are."""

    def get_n_splits(self) -> int: ...


Folding: TypeAlias = int | PerRow | Splitter | Iterable[object]
Parents: TypeAlias = Mapping[str, Iterable[str]]
Namespace: TypeAlias = Mapping[str, object]


class _Unasked(int):
    """The default ``cv`` of release 0.2.0, which pickles may hold. It means None."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """Only what some fit functions lack has a default, so mypy sees an omission."""

    family: FamilyLike
    weights: PerRow | None
    freq_weights: PerRow | None
    offset: PerRow | None
    keep: Iterable[str] | None
    center: bool
    criterion: str | None
    cv: Folding | None
    groups: PerRow | None
    validation: Frame | None
    missing: str
    seed: int
    progress: Progress
    namespace: Namespace | None
    parents: Parents | None = None
    M: float | None = None
    lam: Position | None = None
    tidies: bool = False  # does a dot leave out identifiers, whatever ``missing`` is?
    models_groups: bool = False  # do ``groups`` imply a random intercept?

    def __post_init__(self) -> None:
        check_flag("center", self.center)
        check_choice("missing", self.missing, ("drop", "model", "raise"))
        check_progress(self.progress)
        check_whole("seed", self.seed, 0)
        if self.criterion is not None:
            check_choice("criterion", self.criterion, CRITERIA)
        if isinstance(self.cv, Real):
            check_whole("cv", self.cv, 2)
        if self.M is not None and self.lam is not None:
            raise ArgumentError(
                "M and lam each fix the point on the path. Give only one."
            )
        self._check_validation()

    def _check_validation(self) -> None:
        if (self.validation is not None) != (self.criterion == "validation"):
            raise ArgumentError(
                "validation= (a data frame) and criterion='validation' go together. "
                "Give both or neither."
            )
        by_row = {
            "weights": self.weights,
            "freq_weights": self.freq_weights,
            "offset": self.offset,
        }
        for name, value in by_row.items() if self.validation is not None else ():
            if not isinstance(value, str | None):
                raise ArgumentError(
                    f"The validation rows need their {name} too. Put the values in a "
                    f"column of both tables, and give {name}= that column's name."
                )

    @property
    def given(self) -> tuple[str, Position] | None:
        """The point on the path, if the caller fixed one."""
        if self.M is not None:
            return "M", self.M
        return None if self.lam is None else ("lam", self.lam)

    @property
    def asks_for_folds(self) -> bool:
        return self.groups is not None or not isinstance(self.cv, _Unasked | None)

    @property
    def folding(self) -> Folding:
        """``cv``, or the default number of folds."""
        return 10 if self.cv is None else self.cv

    @property
    def fold_labels(self) -> Folding | None:
        """``cv``, if it gives each row's fold and so is read with the table."""
        cv = self.folding
        is_plan = (
            isinstance(cv, Real)
            or is_splitter(cv)
            or (isinstance(cv, str) and cv == "loo")
        )
        return None if is_plan else cv
