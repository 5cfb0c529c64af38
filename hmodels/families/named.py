"""The families by the names that users give them."""

from typing import Protocol, TypeAlias

from hmodels._errors import ArgumentError
from hmodels.families.binomial import Binomial
from hmodels.families.family import Family
from hmodels.families.gaussian import Gaussian
from hmodels.families.poisson import Poisson
from hmodels.families.wrapped import Wrapped

_NAMED: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
}


class StatsmodelsFamily(Protocol):
    link: object
    variance: object


FamilyLike: TypeAlias = str | StatsmodelsFamily


def as_family(family: object) -> Family:
    if isinstance(family, str) and family.lower() in _NAMED:
        return _NAMED[family.lower()]()
    if not isinstance(family, str | type) and hasattr(family, "resid_dev"):
        wrapped = Wrapped(family)
        named = _NAMED.get(wrapped.name.lower())
        return named() if named and named.link == wrapped.link else wrapped
    raise ArgumentError(
        f"family={family!r} is not known. Use 'gaussian', 'binomial', 'poisson' or an "
        "instance of a statsmodels family, such as sm.families.Gamma()."
    )
