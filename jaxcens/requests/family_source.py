"""Finding a family by its name, or in a user's file."""

from typing import Any

from jaxcens.errors import InputError, unknown
from jaxcens.families.catalogue import BUILT_IN, family_name
from jaxcens.families.family import Family
from jaxcens.families.threshold import with_threshold
from jaxcens.lifetimes.model import is_model
from jaxcens.requests.references import check_named, look_up, split_reference
from jaxcens.words import plain

_BY_LETTERS = {name.replace("-", ""): family for name, family in BUILT_IN.items()}


def _is_family(item: Any) -> bool:
    return isinstance(item, type) and issubclass(item, Family) and item is not Family


def find_family(family: str | type[Family], threshold: bool = False) -> type[Family]:
    """A class as it is, a built-in by name, or `file.py:Name`. With `threshold`, it is shifted."""
    if threshold:
        found: Any = find_family(family)
        if is_model(found):
            raise InputError("A model takes no threshold afterwards. Give its family a jc.Threshold.")
        return with_threshold(found, family_name(found))
    if isinstance(family, type) and issubclass(family, Family):
        return family
    if not isinstance(family, str):
        raise InputError(
            f"A family is a name such as 'weibull' or a class such as jc.Weibull, not {family!r}."
        )
    if reference := split_reference(family):
        return look_up(reference, "family", _is_family, f"class {reference.name}(jc.Family).")
    check_named(family, "class")
    if (letters := plain(family).replace("-", "")) not in _BY_LETTERS:
        raise unknown("family", family, BUILT_IN)
    return _BY_LETTERS[letters]
