"""Filling in an immutable object while it is being built."""


def set_fields(instance: object, **values: object) -> None:
    """Set fields of a frozen dataclass. For `__init__` and `__post_init__` alone."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
