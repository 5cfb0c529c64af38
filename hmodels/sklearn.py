"""scikit-learn estimators that take a formula and a method.

They need the optional extra: ``pip install ".[sklearn]"``.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import sparse

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, column_or_1d
except ImportError as error:
    raise ImportError(
        "hmodels.sklearn needs scikit-learn. Install it with: pip install scikit-learn"
    ) from error

from hmodels._errors import ArgumentError, DataError, check_choice, quoted
from hmodels._types import Array
from hmodels.formula import spelling as _spelling
from hmodels.model.registry import METHODS as _METHODS
from hmodels.response.classes import Classes as _Classes
from hmodels.response.lookup import as_response as _as_response
from hmodels.results.results import Results
from hmodels.table.cells import plain_label as _plain_label
from hmodels.table.cells import unmasked as _unmasked
from hmodels.table.frames import as_frame as _as_frame

__all__ = ["HeredityClassifier", "HeredityRegressor"]


class _Estimator(BaseEstimator):
    missing: str | None = None  # which older pickles lack

    def __init__(
        self,
        formula: str = ".",
        method: str = "garrote",
        *,
        heredity: Any = None,
        criterion: str | None = None,
        cv: Any = None,
        M: float | None = None,
        lam: Any = None,
        missing: str | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.formula, self.method, self.options = formula, method, options
        self.heredity, self.criterion, self.cv = heredity, criterion, cv
        self.M, self.lam, self.missing = M, lam, missing

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.allow_nan = True
        return tags

    def _fit(self, X: Any, y: Any, sample_weight: Any, family: str) -> Self:
        fit, arguments = self._call(family, sample_weight)
        frame = _table(X)
        if y.shape != (len(frame),):
            raise DataError(
                f"y needs one value for each of the {len(frame)} rows of X."
            )
        if len(frame) == 1:
            raise DataError("X has 1 sample. A regression needs at least two.")
        name, terms = self._sides(frame, y)
        self.results_ = fit(
            f"{_spelling.spell(name)} ~ {terms}", frame.assign(**{name: y}), **arguments
        )
        self.selected_ = self.results_.selected
        self.n_features_in_ = frame.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns):
            self.feature_names_in_ = np.array(frame.columns, dtype=object)
        self._columns = list(frame.columns)
        return self

    def _call(
        self, family: str, sample_weight: Any
    ) -> tuple[Callable[..., Results], dict[str, Any]]:
        """The fit function and its keyword arguments."""
        check_choice("method", self.method, _METHODS)
        own = {
            key: getattr(self, key)
            for key in ("heredity", "criterion", "cv", "M", "lam", "missing")
        }
        arguments = {"family": family, **(self.options or {})}
        arguments |= {key: value for key, value in own.items() if value is not None}
        if sample_weight is not None:
            arguments["weights"] = np.asarray(_unmasked(sample_weight))
        fit = cast(Callable[..., Results], _METHODS[self.method].function)
        if unknown := arguments.keys() - inspect.signature(fit).parameters.keys():
            raise ArgumentError(
                f"{self.method} takes no {quoted(unknown)}. Leave it as None."
            )
        return fit, arguments

    def _sides(self, frame: pd.DataFrame, y: Array) -> tuple[str, str]:
        """A name for y that hides no feature, and the formula's right side."""
        if not isinstance(self.formula, str):
            raise ArgumentError(
                f"formula must be text, such as 'a * b', not {self.formula!r}."
            )
        left, terms = _spelling.split_formula(self.formula)
        left = (left or "").strip()
        is_quoted = left.count("`") == 2 and left[0] == left[-1] == "`"
        if "(" in left and not is_quoted:
            raise ArgumentError(
                "The estimator's response is y itself, so the formula cannot say "
                f"{left}. Transform y first, or use TransformedTargetRegressor."
            )
        if not frame.shape[1] and _spelling.DOT in _spelling.translate(terms, ()):
            raise DataError(
                f"X has 0 feature(s) (shape={frame.shape}) while a minimum of 1 is "
                "required for the formula's dot. Use formula='1' for the mean alone."
            )
        name = left.strip("`") or "y"
        while name in frame and not (
            left and frame[name].equals(pd.Series(y, frame.index))
        ):
            name += "_"
        return name, terms

    def _target(self, y: Any) -> Array:
        if y is None:
            raise DataError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        values = np.asarray(_unmasked(y))
        _refuse_complex(values, "y")
        if values.ndim == 2 and values.shape[1] == 1:
            return column_or_1d(values, warn=True)
        return values.ravel()

    def _predict(self, X: Any, which: str, unseen: str | None) -> Any:
        check_is_fitted(self, "results_")
        frame = _table(X)
        if not hasattr(X, "columns") and not isinstance(X, Mapping):
            if frame.shape[1] != self.n_features_in_:
                raise DataError(
                    f"X has {frame.shape[1]} features, but {type(self).__name__} is "
                    f"expecting {self.n_features_in_} features as input."
                )
            frame = frame.set_axis(self._columns, axis=1)
        return self.results_.predict(frame, which, unseen=unseen)


def _refuse_complex(values: Array, name: str) -> None:
    if values.dtype.kind == "c":
        raise DataError(
            f"Complex data not supported. Give {name} as real numbers, such as the "
            "real part or the modulus."
        )


def _table(X: Any) -> pd.DataFrame:
    if sparse.issparse(X):
        raise DataError("X is sparse, which is not supported. Use X.toarray().")
    if hasattr(X, "columns") or isinstance(X, Mapping):
        frame = _as_frame(X, "X")
        if all(isinstance(name, str) for name in frame.columns):
            return frame
    values = np.asarray(_unmasked(X))
    if values.ndim != 2:
        raise DataError(
            "X must be a data frame or an array with a row per sample. Reshape your "
            "data, for example with X.reshape(-1, 1) for a single feature."
        )
    _refuse_complex(values, "X")
    return pd.DataFrame(values, columns=[f"x{i}" for i in range(values.shape[1])])


def _classes(y: Array, sample_weight: Any) -> tuple[Array, Array]:
    """The labels, and the number of each row's."""
    if pd.isna(y).any():
        raise DataError("y has missing values. Drop those rows first.")
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) > 2 and y.dtype.kind == "f" and (classes != classes.round()).any():
        raise DataError(
            f"y is continuous, with values such as {quoted(classes[:3])}. Use "
            "HeredityRegressor."
        )
    is_weighted = np.asarray(sample_weight).shape == y.shape
    present = np.unique(y[np.asarray(sample_weight) != 0]) if is_weighted else classes
    if len(present) == 1:
        raise DataError(
            f"y has one class, {quoted(present)}, in the rows that carry weight. A "
            "classifier needs two."
        )
    return classes, codes


class HeredityRegressor(RegressorMixin, _Estimator):
    """A regressor that selects the terms of a formula.

    Parameters
    ----------
    formula : str
        Its right side, in the columns of X; those of an array are x0, x1 and so on.
    method : str
        The name of a fit function, such as "garrote" or "auto_garrote".
    heredity, criterion, cv, M, lam, missing
        Passed to it, unless None. ``missing="model"`` takes a table with gaps.
    options : dict
        Any of its other arguments, such as ``family``. Functions of your own in the
        formula go in ``options={"namespace": {...}}``.

    Attributes
    ----------
    results_ : hmodels.Results
    selected_ : list of str

    Examples
    --------
    >>> from hmodels.sklearn import HeredityRegressor
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> HeredityRegressor("(bmi + bp + s5)**2", criterion="bic").fit(X, y).selected_
    ['bmi', 'bp', 's5', 'bmi:bp']
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select and fit."""
        return self._fit(X, self._target(y), sample_weight, "gaussian")

    def predict(self, X: Any, *, unseen: str | None = None) -> Array:
        """The predicted means. ``unseen`` is as for ``Results.predict``."""
        return self._predict(X, "mean", unseen).to_numpy(copy=True)


class HeredityClassifier(ClassifierMixin, _Estimator):
    """A logistic classifier, with :class:`HeredityRegressor`'s arguments.

    More than two classes get the multinomial family. For ordered ones, give
    ``options={"family": "ordinal"}``, and y as numbers or an ordered Categorical.

    Inside ``VotingClassifier``, ``StackingClassifier``, ``cross_val_predict`` and the
    like, give an ordinal y as numbers, such as ``y.cat.codes``. They recode labels in
    sorted order, which this estimator cannot see, so text would be fitted in the order
    of the alphabet.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "model"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select and fit. Of two ``classes_``, the later is the event."""
        classes, codes = _classes(self._target(y), sample_weight)
        usual = "binomial" if len(classes) == 2 else "multinomial"
        family = (self.options or {}).get("family", usual)
        if isinstance(model := _as_response(family), _Classes):
            is_categorical = isinstance(getattr(y, "dtype", None), pd.CategoricalDtype)
            codes = pd.Categorical(y if is_categorical else classes[codes])
        elif model.support != "proportion":
            raise ArgumentError(
                f"A classifier needs probabilities, which family={family!r} does not "
                "give. Use a binomial family, or HeredityRegressor."
            )
        self._fit(X, codes, sample_weight, usual)
        self.classes_ = classes
        return self

    def decision_function(self, X: Any, *, unseen: str | None = None) -> Array:
        """Of two classes the linear predictor; of more, the log of each probability."""
        check_is_fitted(self, "results_")
        if self.results_.classes is None:
            return self._predict(X, "linear", unseen).to_numpy(copy=True)
        logs = np.log(self.predict_proba(X, unseen=unseen).clip(1e-300))
        return logs if len(self.classes_) > 2 else logs[:, 1] - logs[:, 0]

    def predict_proba(self, X: Any, *, unseen: str | None = None) -> Array:
        """The probability of each of ``classes_``."""
        found = self._predict(X, "mean", unseen)
        if found.ndim == 1:
            return np.column_stack([1 - found, found])
        labels = [_plain_label(label) for label in self.classes_]
        return found.reindex(columns=labels, fill_value=0.0).to_numpy(copy=True)

    def predict(self, X: Any, *, unseen: str | None = None) -> Array:
        """The most probable class."""
        shares = self.predict_proba(X, unseen=unseen)
        if (lacks := np.isnan(shares).any(axis=1)).any():
            raise DataError(
                f"Row {np.argmax(lacks)} of X lacks a value that the model "
                "needs, so it has no class. Fit with missing='model', or use "
                "predict_proba, which gives NaN."
            )
        return self.classes_[shares.argmax(axis=1)]
