"""The package's errors and warnings, and the helpers that word them."""

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from types import FrameType

import numpy as np


class HmodelsError(ValueError):
    """Base class of every error that hmodels raises on purpose."""


class FormulaError(HmodelsError):
    """The formula cannot be read, or names something that does not exist."""


class DataError(HmodelsError):
    """The data hold a value, or have a shape, that the model cannot use."""


class ArgumentError(HmodelsError):
    """An argument is invalid, or does not go with the others."""


class LimitError(HmodelsError):
    """The model is past a documented limit on terms, columns or memory."""


class FileFormatError(HmodelsError):
    """A file is not a saved fit that this version can read."""


class HmodelsWarning(UserWarning):
    """Base class of every warning that hmodels gives."""


class FormulaWarning(HmodelsWarning):
    """The formula probably does not say what was meant."""


class DataWarning(HmodelsWarning):
    """The data look mistyped, though a model can be fitted."""


class ConvergenceWarning(HmodelsWarning):
    """A solver stopped before it met its optimality conditions."""


def warn(message: str, category: type[HmodelsWarning]) -> None:
    """Warn at the user's own line, however deep the call."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("hmodels."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, counting those past the first few."""
    words = [str(item) for item in items]
    rest = len(words) - most
    return ", ".join(words[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def quoted(items: Iterable[object], most: int = 5) -> str:
    plain = (item.item() if isinstance(item, np.generic) else item for item in items)
    return listing(map(repr, plain), most)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names closest to ``name``."""
    names = list(known)
    close = difflib.get_close_matches(name, names, n=3, cutoff=0.5)
    if close:
        return f"Did you mean {' or '.join(map(repr, close))}?"
    return f"Choose from {quoted(names, 10)}." if names else "There are none."


def check_choice(argument: str, value: object, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ArgumentError(
            f"{argument}={value!r} is not known. Use one of {quoted(choices, 12)}."
        )


def check_flag(argument: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def check_nonnegative(argument: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise ArgumentError(f"{argument} must be a number, 0 or more, not {value!r}.")
    return float(value)


def check_whole(argument: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ArgumentError(
            f"{argument} must be a whole number, {least} or more, not {value!r}."
        )
    return int(value)


def check_level(alpha: float) -> float:
    if not 0 < check_nonnegative("alpha", alpha) < 1:
        raise ArgumentError(
            f"alpha must lie between 0 and 1, not {alpha!r}; 0.05 gives 95% intervals."
        )
    return float(alpha)
