"""The families by the names that users give them."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from hmodels._errors import ArgumentError, quoted
from hmodels.families.binomial import Binomial, QuasiBinomial
from hmodels.families.cox import Cox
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
    "cox": Cox,
}


class StatsmodelsFamily(Protocol):
    link: object
    variance: object


FamilyLike: TypeAlias = str | StatsmodelsFamily


def as_family(family: object) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and family.lower() in NAMED:
        return NAMED[family.lower()]()
    if not isinstance(family, str | type) and hasattr(family, "resid_dev"):
        return _written_out(family) or Wrapped(family)
    raise ArgumentError(
        f"family={family!r} is not known. Use one of {quoted(NAMED, 12)}, or an "
        "instance of a statsmodels family, such as sm.families.Tweedie()."
    )


def for_response(family: Family, support: str) -> Family:
    """A Surv() response brings its own family, in place of the default."""
    if support != "survival":
        return family
    if not isinstance(family, Gaussian | Cox):
        raise ArgumentError(
            f"A Surv() response is fitted by Cox's model, not the {family.name} "
            "family. Leave family= out."
        )
    return Cox()


def _written_out(family: Any) -> Family | None:
    """Our faster form of it. A subclass that changes anything has none."""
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
