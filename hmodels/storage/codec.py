"""Between records and JSON, with arrays set aside. A "$" key names a value's kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import ArgumentError, FileFormatError
from hmodels._types import Array
from hmodels.families.named import NAMED
from hmodels.families.wrapped import Wrapped
from hmodels.formula.expression import as_bound
from hmodels.response.base import ResponseModel
from hmodels.response.glm import GLM
from hmodels.response.lookup import RESPONSES, as_response
from hmodels.storage.migrations import zone_of_format_1
from hmodels.storage.schema import records
from hmodels.table.cells import plain_label
from hmodels.table.zones import describe_zone, in_zone

_FAMILY_SETTINGS = ("alpha", "var_power", "eql")
_LINK_SETTINGS = {"Power": "power", "NegativeBinomial": "alpha"}


class _NotPlain(Exception):
    """The value is code, or some other object that a file cannot hold."""


@dataclass(frozen=True)
class _Absent:
    """Stands in for a selector that was not passed again, until it is needed."""

    name: str

    def __call__(self, *args: Any, sample_weight: Any = None) -> None:
        raise _absent_error(self.name)


def _absent_error(name: str) -> ArgumentError:
    return ArgumentError(
        f"The fit uses your own {name!r}, which a file cannot hold. Pass it again: "
        f"hmodels.load(path, namespace={{{name!r}: {name}}})."
    )


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._kinds = {cls: (kind, pins) for kind, (cls, pins) in records().items()}

    def __call__(self, value: Any) -> Any:
        try:
            return self._encode(value)
        except _NotPlain as error:
            raise ArgumentError(
                f"The fit holds {error}, which is not plain data and cannot be saved. "
                "Compute that part of the formula as a column, and fit again."
            ) from None

    def _encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = float(value) if value.dtype.kind == "f" else value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if np.isfinite(value) else {"$": "float", "text": repr(value)}
        if isinstance(value, list):
            return [self._encode(item) for item in value]
        if type(value) in self._kinds:
            return self._record(value)
        kind, parts = self._parts(value)
        return {"$": kind, **{name: self._encode(part) for name, part in parts.items()}}

    def _record(self, record: Any) -> dict[str, Any]:
        kind, pins = self._kinds[type(record)]
        saved_as = {own: name for name, own in pins.items()}
        parts: dict[str, Any] = {"$": kind}
        for own in (field.name for field in fields(record)):
            name, value = saved_as.get(own, own), getattr(record, own)
            if name == "bound":
                items = [self._or_supplied(item, key) for key, item in value.items()]
                parts[name] = {"$": "dict", "keys": list(value), "values": items}
            elif name in ("selector", "family"):
                parts[name] = self._or_supplied(value, name)
            else:
                parts[name] = self._encode(value)
        return parts

    def _or_supplied(self, value: Any, name: str) -> Any:
        try:
            return self._encode(value)
        except _NotPlain:
            return {"$": "supplied", "name": name}

    def _parts(self, value: Any) -> tuple[str, dict[str, Any]]:
        if isinstance(value, tuple):
            return "tuple", {"items": list(value)}
        if isinstance(value, dict):
            return "dict", {"keys": list(value), "values": list(value.values())}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufmMU":
            self.arrays.append(value)
            return "array", {"number": len(self.arrays) - 1}
        if isinstance(value, sparse.csr_array):
            names = ("data", "indices", "indptr", "shape")
            return "sparse", {name: getattr(value, name) for name in names}
        if isinstance(value, pd.Categorical):
            levels = list(value.categories)
            return "labels", {
                "codes": value.codes,
                "levels": levels,
                "ordered": value.ordered,
            }
        if isinstance(value, pd.Index):
            return _index_parts(value)
        if isinstance(value, set | frozenset):
            return "set", {"items": sorted(value, key=repr)}
        if isinstance(value, pd.Series):
            return "series", {
                "values": _exact(pd.Index(value.array)),
                "index": _exact(value.index),
            }
        if isinstance(value, ResponseModel):
            return "family", _family_parts(value)
        if isinstance(value, np.ufunc) and hasattr(np, value.__name__):
            return "numpy", {"name": value.__name__}
        raise _NotPlain(f"a {type(value).__name__}")


def _exact(index: pd.Index) -> pd.Index:
    """The index, if a file would give back these very labels."""
    if index.dtype.kind in "biufmM" and not index.hasnans:
        return index if isinstance(index.dtype, np.dtype) else pd.Index(index.tolist())
    if index.dtype == float or (index.inferred_type == "string" and not index.hasnans):
        return index
    raise _NotPlain(f"a Series of {index.inferred_type} values")


def _index_parts(index: pd.Index) -> tuple[str, dict[str, Any]]:
    if isinstance(index, pd.MultiIndex):
        return "multiindex", {
            "levels": [index.get_level_values(i) for i in range(index.nlevels)]
        }
    name = None if index.name is None else plain_label(index.name)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        values = index.tz_convert(None).to_numpy()
        return "instants", {
            "values": values,
            "zone": describe_zone(index),
            "name": name,
        }
    if isinstance(index, pd.IntervalIndex):
        return "intervals", {
            "left": index.left,
            "right": index.right,
            "closed": index.closed,
            "name": name,
        }
    if index.inferred_type == "date":
        return "index", {
            "values": np.array(index, "datetime64[D]"),
            "dtype": "date",
            "name": name,
        }
    if isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        return "index", {"values": index.to_numpy(), "dtype": None, "name": name}
    dtype = str(index.dtype) if isinstance(index, pd.PeriodIndex) else None
    return "index", {
        "values": [plain_label(v) for v in index],
        "dtype": dtype,
        "name": name,
    }


def _family_parts(model: ResponseModel) -> dict[str, Any]:
    family = model.distribution if isinstance(model, GLM) else model
    if not isinstance(family, Wrapped):
        names = [
            name for name, kind in (NAMED | RESPONSES).items() if kind is type(family)
        ]
        if not names:
            raise _NotPlain("a family of your own")
        return {
            "name": names[0],
            "shape": family.shape,
            "settings": None,
            "link": None,
            "link_settings": None,
            "levels": list(model.levels),
        }
    inner, link = family.inner, type(family.inner.link).__name__
    homes = (type(inner).__module__, type(inner.link).__module__)
    if link == "CDFLink" or not all(home.startswith("statsmodels.") for home in homes):
        raise _NotPlain("a family of your own")
    own = [_LINK_SETTINGS[link]] if link in _LINK_SETTINGS else []
    return {
        "name": family.name,
        "settings": {
            key: getattr(inner, key) for key in _FAMILY_SETTINGS if hasattr(inner, key)
        },
        "link": link,
        "link_settings": {key: getattr(inner.link, key) for key in own},
    }


class Decoder:
    def __init__(
        self, array: Callable[[int], Array], namespace: Mapping[str, Any]
    ) -> None:
        self._array, self._namespace = array, namespace
        self._records, self.used_namespace = records(), False

    def __call__(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self(item) for item in value]
        if not isinstance(value, dict):
            return value
        kind, parts = value["$"], {k: self(v) for k, v in value.items() if k != "$"}
        if kind in self._records:
            record, pins = self._records[kind]
            return record(
                **{pins.get(name, name): part for name, part in parts.items()}
            )
        builders: dict[str, Callable[..., Any]] = {
            "array": lambda number: self._array(number),
            "supplied": self._supplied,
        }
        if kind not in builders and kind not in _BUILDERS:
            raise FileFormatError(
                f"The file holds a {kind!r}, which is unknown here. If it is a method "
                "of your own, import its module first; otherwise upgrade hmodels."
            )
        return (builders.get(kind) or _BUILDERS[kind])(**parts)

    def _supplied(self, name: str) -> Any:
        if name not in self._namespace:
            if name == "selector":
                return _Absent(name)
            raise _absent_error(name)
        self.used_namespace = True
        value = self._namespace[name]
        return as_response(value) if name == "family" else as_bound(value)


def _index(values: Any, dtype: str | None, name: Any) -> pd.Index:
    if dtype == "date":
        return pd.Index(values.tolist(), name=name)
    if dtype and dtype.startswith("datetime"):
        return in_zone(values, zone_of_format_1(dtype), name)
    return pd.Index(values, dtype=dtype, name=name)


def _family(
    name: str,
    settings: Any,
    link: str | None,
    link_settings: Any,
    shape: float | None = None,
    levels: Any = None,
) -> ResponseModel:
    if link is None:
        model = as_response(name).with_levels(levels)
        return model if shape is None else model.with_shape(shape)
    from statsmodels.genmod import families

    built = getattr(families.links, link)(**link_settings)
    return as_response(getattr(families, name)(built, check_link=False, **settings))


_BUILDERS: dict[str, Callable[..., Any]] = {
    "float": lambda text: float(text),
    "tuple": lambda items: tuple(items),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "sparse": lambda data, indices, indptr, shape: sparse.csr_array(
        (data, indices, indptr), shape
    ),
    "labels": lambda codes, levels, ordered: pd.Categorical.from_codes(
        codes, levels, ordered
    ),
    "set": lambda items: set(items),
    "series": lambda values, index: pd.Series(values.array, index),
    "index": _index,
    "instants": in_zone,
    "intervals": pd.IntervalIndex.from_arrays,
    "multiindex": lambda levels: pd.MultiIndex.from_arrays(levels),
    "family": _family,
    "numpy": lambda name: getattr(np, name),
}
