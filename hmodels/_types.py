"""Type aliases shared across the package."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = Array | slice


class HasColumns(Protocol):
    """A data frame of any library."""

    @property
    def columns(self) -> object: ...


Frame: TypeAlias = HasColumns | Mapping[str, object] | Sequence[Mapping[str, object]]
PerRow: TypeAlias = str | pd.Series | Array | Sequence[object]  # a str names a column
Heredity: TypeAlias = str | dict[str, str]  # a rule, or rules by term
Position: TypeAlias = Any  # on a path: a number, or for two penalties a pair
Progress: TypeAlias = bool | str
