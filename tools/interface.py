"""List everything that is public, for the reference page and for the tests of the docstrings."""

import dataclasses
import inspect
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any

import aggdid as ad


def functions_of(module: ModuleType) -> dict[str, Any]:
    """The public functions that a public module defines."""
    return {
        name: item
        for name, item in vars(module).items()
        if inspect.isfunction(item) and item.__module__ == module.__name__ and name[0] != "_"
    }


def is_property(member: Any) -> bool:
    return isinstance(member, property | cached_property)


def fields_of(kind: type) -> list[str]:
    """The public fields of a dataclass or a named tuple."""
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
    else:
        names = list(getattr(kind, "_fields", []))
    return [name for name in names if name[0] != "_"]


def members_of(kind: type) -> dict[str, Any]:
    """The public methods and properties that a class has from this package, its own first."""
    members = {}
    for owner in kind.__mro__:
        if not owner.__module__.startswith("aggdid"):
            continue
        for name in vars(owner):
            member = getattr(kind, name, None)
            if name[0] != "_" and (inspect.isroutine(member) or is_property(member)):
                members.setdefault(name, member)
    return members


def public_names() -> Iterator[tuple[str, Any]]:
    """Each public function and class, under the name that follows `ad.`."""
    for name in ad.__all__:
        item = getattr(ad, name)
        if inspect.ismodule(item):
            for inner, function in functions_of(item).items():
                yield f"{name}.{inner}", function
        else:
            yield name, item
