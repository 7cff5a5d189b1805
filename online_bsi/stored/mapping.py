"""Between a record and a working object. Fields are matched by name, unless they are given."""

import dataclasses
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from msgspec import Struct

_T = TypeVar("_T")


def mapped(kind: Callable[..., _T], source: object, **given: Any) -> _T:
    found = {
        name: _converted(hint, getattr(source, name))
        for name, hint in _fields(kind).items()
        if name not in given
    }
    return kind(**found, **given)


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """Empty for what is stored as it is."""
    compound = isinstance(kind, type) and (
        dataclasses.is_dataclass(kind) or issubclass(kind, Struct | tuple)
    )
    return get_type_hints(kind) if compound else {}


def _converted(hint: Any, value: Any) -> Any:
    if value is None or not (parts := _compound_parts(hint)):
        return value
    if (container := get_origin(hint)) in (tuple, list):
        return container(mapped(parts[0], item) for item in value)
    if container is dict:
        return {key: mapped(parts[0], item) for key, item in value.items()}
    # Of a union, the member whose fields the value has.
    kind = next(part for part in parts if all(hasattr(value, name) for name in _fields(part)))
    return mapped(kind, value)


@cache
def _compound_parts(hint: Any) -> tuple[Any, ...]:
    parts = get_args(hint) if get_origin(hint) in (UnionType, tuple, list, dict) else (hint,)
    return tuple(part for part in parts if part is not NoneType and _fields(part))
