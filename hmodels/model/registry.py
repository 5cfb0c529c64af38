"""The methods by name, for storage, scikit-learn and the tests that all share."""

from collections.abc import Callable
from dataclasses import dataclass

from hmodels.model.method import Method


@dataclass(frozen=True)
class Registered:
    function: Callable[..., object]
    method: type[Method]
    saved: dict[str, str]  # from each field's name in files to its name in the class


METHODS: dict[str, Registered] = {}  # filled by @fit_function
