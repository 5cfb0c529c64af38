"""The response models by the names that ``family=`` gives them."""

from hmodels._errors import ArgumentError, quoted
from hmodels.families.named import NAMED, find_family
from hmodels.response.base import ResponseModel
from hmodels.response.cox import Cox
from hmodels.response.glm import GLM
from hmodels.response.multinomial import Multinomial
from hmodels.response.ordinal import Ordinal

# Those that are not a GLM, whose families are in ``NAMED``. Files hold these names.
RESPONSES: dict[str, type[ResponseModel]] = {
    "cox": Cox,
    "ordinal": Ordinal,
    "multinomial": Multinomial,
}


def as_response(family: object) -> ResponseModel:
    """Return the model that a value of ``family=`` stands for."""
    if isinstance(family, ResponseModel):
        return family
    if isinstance(family, str) and family.lower() in RESPONSES:
        return RESPONSES[family.lower()]()
    if found := find_family(family):
        return GLM(found)
    raise ArgumentError(
        f"family={family!r} is not known. Use one of "
        f"{quoted([*NAMED, *RESPONSES], 12)}, or an instance of a statsmodels family, "
        "such as sm.families.Tweedie()."
    )


def for_support(family: ResponseModel, support: str) -> ResponseModel:
    """Return the model that a formula was read by, which may not be the one given."""
    if family.support == support:
        return family
    return next(kind() for kind in RESPONSES.values() if kind.support == support)
