"""Digests of the code behind a descriptor, and of the values that this code names.

A store compares them, so that an edit to a user's descriptor never gives stale signals.
"""

from __future__ import annotations

import dataclasses
import dis
import hashlib
import site
import sys
import sysconfig
from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..descriptors.base import Descriptor
from ..parallel.checkpoints import digest

PACKAGE = Path(__file__).parent.parent
# Digests of code start with this. Those without it were made in another way, by an earlier release.
CODE_DIGEST_PREFIX = "compiled-"
MAX_DEPTH = 40
PLAIN_TYPES = (type(None), Number, str, bytes, PurePath, np.generic, range, slice)


class Fingerprint(NamedTuple):
    code: str  # of the user's own functions and methods; empty if there are none
    values: str  # of the globals, class attributes and other values that they name


@cache
def package_digest() -> str:
    """Return a digest of mda-onion's own code. It changes with every release."""
    paths = sorted(PACKAGE.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def fingerprint(descriptors: list[Descriptor]) -> Fingerprint:
    collector = _CodeAndValues()
    collector.visit(descriptors)
    if not collector.code:
        return Fingerprint("", "")
    return Fingerprint(CODE_DIGEST_PREFIX + digest(collector.code), digest(collector.values))


def _package_of(module_name: str | None) -> str:
    return (module_name or "builtins").partition(".")[0]


@cache
def _is_library(package: str) -> bool:
    """Whether it is ours, Python's, or an installed one."""
    if package == PACKAGE.name or package in sys.stdlib_module_names:
        return True
    path = getattr(sys.modules.get(package), "__file__", None)
    if not path:
        return False
    folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib")]
    return any(Path(path).is_relative_to(folder) for folder in folders)


class _CodeAndValues:
    """Collects all that can be reached from an object, as text and in an order that is fixed."""

    def __init__(self) -> None:
        self.code: list[str] = []
        self.values: list[str] = []
        self._depth = 0
        self._seen: dict[int, object] = {}  # by id. The object is kept, so that its id stays
        self._descriptor_packages: set[str] = set()

    def visit(self, value: Any) -> None:
        if isinstance(value, PLAIN_TYPES):
            self.values.append(repr(value))
        elif id(value) not in self._seen and self._depth < MAX_DEPTH:
            self._seen[id(value)] = value
            self._depth += 1
            self._visit_parts(value)
            self._depth -= 1

    def _is_users(self, module_name: str | None) -> bool:
        """Whether a module's code counts. An installed package's does if it has the descriptor."""
        package = _package_of(module_name)
        return package in self._descriptor_packages or not _is_library(package)

    def _visit_parts(self, value: Any) -> None:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            content = hashlib.sha256(value.tobytes()).hexdigest()
            self.values.append(f"{value.dtype} {value.shape} {content}")
        elif isinstance(value, np.ndarray):
            self.visit(list(value.flat))
        elif isinstance(value, list | tuple):
            for item in value:
                self.visit(item)
        elif isinstance(value, set | frozenset):
            self.visit(sorted(value, key=repr))
        elif isinstance(value, Mapping):
            for key, item in value.items():
                self.visit(key)
                self.visit(item)
        elif isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, MethodType):
            self.visit([value.__func__, value.__self__])
        elif isinstance(value, partial):
            self.visit([value.func, value.args, value.keywords])
        elif isinstance(value, property):
            self.visit(value.fget)
        elif isinstance(value, cached_property):
            self.visit(value.func)
        elif not isinstance(value, ModuleType):
            self._visit_instance(value)

    def _visit_named(self, values: Mapping[str, Any]) -> None:
        for name in sorted(values):
            self.visit(values[name])

    def _visit_instance(self, value: Any) -> None:
        cls = type(value)
        package = _package_of(cls.__module__)
        if isinstance(value, Descriptor) and package != PACKAGE.name:
            self._descriptor_packages.add(package)
        attributes = dict(getattr(value, "__dict__", {}))

        if self._is_users(cls.__module__):
            self.visit(cls)
            if dataclasses.is_dataclass(value):  # it may have slots
                for field in dataclasses.fields(value):
                    attributes[field.name] = getattr(value, field.name, None)
            self._visit_named(attributes)
        elif isinstance(value, Descriptor):  # ours are known by their settings
            self.visit([inner for inner in attributes.values() if isinstance(inner, Descriptor)])
        elif getattr(value, "__wrapped__", None) is not None:  # as by numba
            self.visit(value.__wrapped__)
        else:  # a library's, such as a table or a fitted model
            self.values.append(str(getattr(value, "__name__", cls.__name__)))
            is_namespace = isinstance(value, Namespace | SimpleNamespace)
            if package == "MDAnalysis":  # all else about a group changes with the frame
                self.visit(getattr(value, "ix", None))
            elif hasattr(cls, "__array__"):
                self.visit(np.asarray(value))
                self.visit([getattr(value, "index", None), getattr(value, "columns", None)])
            elif is_namespace or package not in sys.stdlib_module_names:
                self._visit_named(attributes)

    def _visit_class(self, cls: type) -> None:
        for base in cls.__mro__:
            if self._is_users(base.__module__):
                members = {
                    name: member
                    for name, member in vars(base).items()
                    if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
                }
                self._visit_named(members)

    def _visit_function(self, function: FunctionType) -> None:
        self.visit(getattr(function, "__wrapped__", None))
        global_values = function.__globals__
        if not self._is_users(global_values.get("__name__")):
            self.values.append(function.__qualname__)
            return
        code = function.__code__
        if code.co_qualname.startswith("__create_fn__"):
            return  # a dataclass has written it

        names = self._add_code(code)
        self.visit([function.__defaults__, function.__kwdefaults__])
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # the cell is still empty
                self.visit(cell.cell_contents)
        self._visit_named(_those_named(global_values, names))
        for name in sorted(names):
            # A module may also be imported inside the function.
            module = global_values.get(name, sys.modules.get(name))
            if isinstance(module, ModuleType) and self._is_users(module.__name__):
                self._visit_named(_those_named(vars(module), names))

    def _add_code(self, code: CodeType) -> set[str]:
        """Add compiled code and the code nested in it, and return the names that they use.

        The source would not do. Code from a prompt has none, and a file can be edited while its
        earlier version is running. A function's instructions have no comments and no docstring.
        """
        # Python 3.11 keeps the names of a call's keywords among the constants alone.
        keywords = [constant for constant in code.co_consts if _is_tuple_of_text(constant)]
        self.code.append(f"{code.co_varnames} {keywords} {code.co_exceptiontable.hex()}")
        names = set(code.co_names)
        for instruction in dis.get_instructions(code):
            argument = instruction.argval
            if isinstance(argument, CodeType):
                names |= self._add_code(argument)
            elif isinstance(argument, frozenset):  # its order varies from one process to the next
                self.code.append(f"{instruction.opname} {sorted(argument, key=repr)}")
            else:
                self.code.append(f"{instruction.opname} {argument!r}")
        return names


def _is_tuple_of_text(value: object) -> bool:
    return isinstance(value, tuple) and all(isinstance(item, str) for item in value)


def _those_named(values: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: values[name] for name in names if name in values}
