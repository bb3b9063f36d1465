"""What stored files rely on: format versions, and tags for the classes that describe experiments.

A checkpoint recognises its experiment by a digest (see `running.fingerprint`). An object of this
package enters that digest by its tag, which is a permanent name for its class, and by the options
that differ from their defaults. So a class may be renamed or moved, and may gain an option with a
default, and stored files still match. A tag, an option's stored name and an option's default never
change.

The default of a new option must be None, a Python number, a bool, a string, an empty dict, or a
tuple or list of these. Any other value always enters the digest, and so would change the old ones.

A user's subclass has no tag. The digest takes the options of its `tagged_base`, and the attributes
that the subclass adds.
"""

import dataclasses
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

NO_DEFAULT = inspect.Parameter.empty


@dataclass(frozen=True)
class Tag:
    """How the objects of one class are stored. The fields are the arguments of `stored`."""

    name: str
    derived: Collection[str]
    renamed: Mapping[str, str]


TAGS: dict[type, Tag] = {}
"""The tag of each class. A subclass has none of its own, since it may not act like its base."""


def stored(
    name: str, *, derived: Collection[str] = (), renamed: Mapping[str, str] | None = None
) -> Callable[[Class], Class]:
    """Tag a class whose objects can be part of an experiment.

    Its options are all its fields if it is a dataclass, and otherwise the parameters of its
    constructor, each kept in an attribute of the same name. Those in `derived` are left out.

    Args:
        name: The tag, which no other class may have. This function does not check that.
        derived: The attributes to leave out of the digest, because they follow from the options or
            change no result. List every attribute that is neither an option nor a cached property.
        renamed: For a field that has changed its name, the name under which it is stored.
    """

    def tag(cls: Class) -> Class:
        TAGS[cls] = Tag(name, derived, renamed or {})
        return cls

    return tag


def option_defaults(cls: type) -> dict[str, Any]:
    """Return each option of a tagged class by its name, with its default or `NO_DEFAULT`."""
    if dataclasses.is_dataclass(cls):
        defaults = {field.name: _field_default(field) for field in dataclasses.fields(cls)}
    else:
        defaults = {p.name: p.default for p in inspect.signature(cls).parameters.values()}
    return {name: default for name, default in defaults.items() if name not in TAGS[cls].derived}


def tagged_base(value: object) -> type | None:
    """Return the nearest tagged class that a value is an instance of, or None."""
    return next((base for base in type(value).__mro__ if base in TAGS), None)


def attributes_of_ours(cls: type) -> set[str]:
    """Return the attributes that a tagged class sets. Any others belong to a user's subclass."""
    cached = inspect.getmembers_static(cls, lambda member: isinstance(member, cached_property))
    return {*option_defaults(cls), *TAGS[cls].derived, *dict(cached)}


def stored_options(value: object, cls: type) -> dict[str, Any]:
    """Return the options of the tagged class `cls`, as `value` has them, by their stored names."""
    renamed = TAGS[cls].renamed
    return {renamed.get(name, name): getattr(value, name) for name in option_defaults(cls)}


def chosen_options(value: object, cls: type) -> dict[str, Any]:
    """Return those of `stored_options` that are not at their defaults."""
    options = zip(stored_options(value, cls).items(), option_defaults(cls).values(), strict=True)
    return {name: given for (name, given), default in options if not _is_default(given, default)}


def _field_default(field: dataclasses.Field[Any]) -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return NO_DEFAULT if field.default is dataclasses.MISSING else field.default


def _is_default(given: Any, default: Any) -> bool:
    """Return whether an option is at its default, for the kinds that the module's docstring lists.

    A required option that is None also counts, so it may later gain None as its default.
    """
    if given is None:
        return default is None or default is NO_DEFAULT
    if isinstance(given, tuple | list) and isinstance(default, tuple | list):
        return len(given) == len(default) and all(map(_is_default, given, default))
    if isinstance(given, dict):
        return not given and default == {}
    plain = isinstance(given, str | int | float) and isinstance(default, str | int | float)
    return plain and bool(given == default)


def check_version(found: object, newest: int) -> int:
    """Return a file's format version, after checking that it is from 1 to `newest`.

    The error calls the file "it", so the caller must put the file's name in front.
    """
    if type(found) is not int or not 1 <= found <= newest:
        known = "version 1" if newest == 1 else f"versions 1 to {newest}"
        raise ValueError(
            f"it has format version {found}, and this topocascade reads {known}. "
            "Correct the number, or upgrade topocascade."
        )
    return found
