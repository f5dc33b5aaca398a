"""Finding a family by its name, or in a user's file."""

from typing import Any

from jaxcens.errors import InputError, unknown
from jaxcens.families.catalogue import BUILT_IN, built_in_named, family_name
from jaxcens.families.family import Family
from jaxcens.families.mixture import mixture, with_cure
from jaxcens.families.threshold import with_threshold
from jaxcens.lifetimes.model import is_model
from jaxcens.requests.references import check_named, look_up, parts_named, split_reference


def _is_family(item: Any) -> bool:
    return isinstance(item, type) and issubclass(item, Family) and item is not Family


def find_family(family: str | type[Family], threshold: bool = False, cure: bool = False) -> type[Family]:
    """A class as it is, a built-in by name, `file.py:Name`, or a mixture such as `weibull+gamma`.

    With `cure` a share never fails, and with `threshold` it is shifted.
    """
    if threshold or cure:
        found: Any = find_family(family)
        if is_model(found) and threshold:
            raise InputError("A model takes no threshold afterwards. Give its family a jc.Threshold.")
        if is_model(found):
            raise InputError("A model takes no cure afterwards. Make it of jc.mixture(family, cure=True).")
        found = with_cure(found) if cure else found
        return with_threshold(found, family_name(found)) if threshold else found
    if isinstance(family, type) and issubclass(family, Family):
        return family
    if not isinstance(family, str):
        raise InputError(
            f"A family is a name such as 'weibull' or a class such as jc.Weibull, not {family!r}."
        )
    if len(parts := parts_named(family)) > 1:
        return mixture(*map(find_family, parts))
    if reference := split_reference(family):
        return look_up(reference, "family", _is_family, f"class {reference.name}(jc.Family).")
    check_named(family, "class")
    if (built_in := built_in_named(family)) is None:
        raise unknown("family", family, BUILT_IN)
    return built_in
