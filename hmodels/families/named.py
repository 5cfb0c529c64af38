"""The families by the names that users give them."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from hmodels.families.binomial import Binomial, QuasiBinomial
from hmodels.families.family import Family
from hmodels.families.gaussian import Gaussian
from hmodels.families.negative_binomial import NegativeBinomial
from hmodels.families.poisson import Poisson, QuasiPoisson
from hmodels.families.wrapped import Wrapped, gamma

NAMED: dict[str, Callable[[], Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "quasibinomial": QuasiBinomial,
    "quasipoisson": QuasiPoisson,
    "negativebinomial": NegativeBinomial,
    "gamma": gamma,
}


class StatsmodelsFamily(Protocol):
    link: object
    variance: object


FamilyLike: TypeAlias = str | StatsmodelsFamily


def find_family(family: object) -> Family | None:
    """Return the family for a name or a statsmodels object, or None if unknown."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and family.lower() in NAMED:
        return NAMED[family.lower()]()
    if not isinstance(family, str | type) and hasattr(family, "resid_dev"):
        return _written_out(family) or Wrapped(family)
    return None


def _written_out(family: Any) -> Family | None:
    """Return our faster form of a statsmodels family, unless a subclass alters it."""
    from statsmodels.genmod import families
    from statsmodels.genmod.families import links

    for own, kind, link in (
        (Gaussian, families.Gaussian, links.Identity),
        (Binomial, families.Binomial, links.Logit),
        (Poisson, families.Poisson, links.Log),
    ):
        former = getattr(links, link.__name__.lower(), link)  # its older spelling
        if isinstance(family, kind) and type(family.link) in (link, former):
            changed = (vars(c) for c in type(family).__mro__ if not issubclass(kind, c))
            if all(name.startswith("__") for names in changed for name in names):
                return own()
    return None
