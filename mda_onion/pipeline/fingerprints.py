"""Digests of the code behind a descriptor, and of the values that this code can read."""

from __future__ import annotations

import dataclasses
import dis
import hashlib
import site
import sys
import sysconfig
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import pairwise
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..descriptors.base import Descriptor

PACKAGE = Path(__file__).parent.parent
# The folders whose code turns a frame into signals.
SIGNAL_CODE = ("descriptors", "kernels", "space")
MUTATORS = {"append", "add", "extend", "update", "setdefault"}
DEEPEST = 40
LABELS = ("index", "columns")  # of a table


class Fingerprint(NamedTuple):
    code: str  # the user's own functions and methods; empty if there are none
    values: str  # the globals, class attributes and other values that they name


@cache
def own_code(folders: tuple[str, ...] = SIGNAL_CODE) -> str:
    """It changes with most releases, though the signals seldom do."""
    paths = sorted(path for name in folders for path in (PACKAGE / name).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def fingerprint(descriptors: list[Descriptor]) -> Fingerprint:
    scout = _Walk(set())
    scout.visit(descriptors)
    walk = _Walk(scout.assigned | (scout.guarding - scout.used))
    walk.visit(descriptors)
    return Fingerprint(_digest(walk.code), _digest(walk.values) if walk.code else "")


def _digest(parts: list[str]) -> str:
    text = "\0".join(parts).encode(errors="replace")
    return hashlib.sha256(text).hexdigest()[:16] if parts else ""


@cache
def _is_library(module: str | None) -> bool:
    """Ours, Python's, or an installed package's."""
    top = (module or "builtins").partition(".")[0]
    if top == PACKAGE.name or top in sys.stdlib_module_names:
        return True
    path = getattr(sys.modules.get(top), "__file__", None)
    homes = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib")]
    return bool(path and any(Path(path).is_relative_to(home) for home in homes))


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _line(step: dis.Instruction) -> int | None:
    return step.positions.lineno if step.positions else None


def _lines_that_only_raise(steps: list[dis.Instruction]) -> set[int | None]:
    """Each `if` whose body is just a `raise` on the next line, in code that catches nothing."""
    if any(step.opname == "PUSH_EXC_INFO" for step in steps):
        return set()
    raising = {_line(step) for step in steps if step.opname == "RAISE_VARARGS"}
    return {
        _line(step)
        for step, following in pairwise(steps)
        if step.opname.startswith("POP_JUMP") and _line(following) in raising - {_line(step)}
    }


class _Walk:
    """Through all that can be reached from an object, in an order that does not vary.

    Two kinds of value cannot shape a signal, and are `skipped`: what the code itself assigns to,
    such as a counter or a cache, and what only decides whether it raises an error.
    """

    def __init__(self, skipped: set[str]) -> None:
        self.code: list[str] = []
        self.values: list[str] = []
        self.assigned, self.guarding, self.used = set[str](), set[str](), set[str]()
        self._skipped, self._depth = skipped, 0
        self._seen: dict[int, object] = {}
        self._followed = {PACKAGE.name: False}  # by top-level package, where it is no library

    def visit(self, value: Any) -> None:
        if value is None or isinstance(
            value, Number | str | bytes | PurePath | np.generic | range | slice
        ):
            self.values.append(repr(value))
        elif id(value) not in self._seen and self._depth < DEEPEST:
            self._seen[id(value)], self._depth = value, self._depth + 1
            self._enter(value)
            self._depth -= 1

    def _enter(self, value: Any) -> None:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.values.append(
                f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
            )
        elif isinstance(value, np.ndarray | list | tuple):
            for item in value.flat if isinstance(value, np.ndarray) else value:
                self.visit(item)
        elif isinstance(value, set | frozenset):
            self.visit(sorted(value, key=repr))
        elif isinstance(value, Mapping):
            self.visit([part for pair in value.items() for part in pair])
        elif isinstance(value, FunctionType):
            self._function(value)
        elif isinstance(value, type):
            self._class(value)
        elif isinstance(value, MethodType):
            self.visit([value.__func__, value.__self__])
        elif isinstance(value, partial):
            self.visit([value.func, value.args, value.keywords])
        elif isinstance(value, property | cached_property):
            self.visit(value.fget if isinstance(value, property) else value.func)
        elif not isinstance(value, ModuleType):
            self._instance(value)

    def _follows(self, module: str | None) -> bool:
        return self._followed.get((module or "").partition(".")[0], not _is_library(module))

    def _instance(self, value: Any) -> None:
        kind = type(value)
        if isinstance(value, Descriptor):  # an installed package's descriptor is a user's too
            self._followed.setdefault(kind.__module__.partition(".")[0], True)
        if self._follows(kind.__module__):
            self.visit(kind)
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            own = {one.name: getattr(value, one.name, None) for one in fields}
            self._named(getattr(value, "__dict__", {}) | own, keeps=set(own))
        elif isinstance(value, Descriptor):  # ours are known by their settings
            self.visit([one for one in vars(value).values() if isinstance(one, Descriptor)])
        elif (wrapped := getattr(value, "__wrapped__", None)) is not None:  # as by numba
            self.visit(wrapped)
        else:  # a library's, such as a table or a fitted model
            self.values.append(str(getattr(value, "__name__", kind.__name__)))
            library = kind.__module__.partition(".")[0]
            if library == "MDAnalysis":  # all else about a group changes with the frame
                self.visit(getattr(value, "ix", None))
            elif hasattr(kind, "__array__"):
                self.visit([np.asarray(value), *(getattr(value, key, None) for key in LABELS)])
            elif library not in sys.stdlib_module_names or isinstance(
                value, Namespace | SimpleNamespace
            ):
                self._named(getattr(value, "__dict__", {}))

    def _named(self, values: Mapping[str, Any], keeps: set[str] | None = None) -> None:
        for name in sorted(values):
            if name not in self._skipped or name in (keeps or ()):
                self.visit(values[name])

    def _class(self, kind: type) -> None:
        for base in kind.__mro__:
            if self._follows(base.__module__):
                self._named(
                    {
                        name: member
                        for name, member in vars(base).items()
                        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
                    }
                )

    def _function(self, function: FunctionType) -> None:
        self.visit(getattr(function, "__wrapped__", None))
        if not self._follows(function.__globals__.get("__name__")):
            self.values.append(function.__qualname__)
            return
        if function.__code__.co_filename == "<string>" and function.__name__.startswith("__"):
            return  # a dataclass has written it
        names: set[str] = set()
        for code in _code_objects(function.__code__):
            names |= set(code.co_names)
            self._instructions(code, function.__doc__)
        self.visit([function.__defaults__, function.__kwdefaults__])
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # the cell is still empty
                self._named({name: cell.cell_contents})
        known = function.__globals__
        self._named({name: known[name] for name in names if name in known})
        # A module may also be imported inside the function.
        for module in (known.get(name, sys.modules.get(name)) for name in sorted(names)):
            if isinstance(module, ModuleType) and self._follows(module.__name__):
                self._named({name: vars(module)[name] for name in names if name in vars(module)})

    def _instructions(self, code: CodeType, docstring: str | None) -> None:
        """Not their line numbers, so that a comment or a docstring changes nothing."""
        steps = list(dis.get_instructions(code))
        for step in steps:
            value = (
                sorted(map(repr, step.argval))
                if isinstance(step.argval, frozenset)
                else step.argval
            )
            if not isinstance(value, CodeType) and (docstring is None or value != docstring):
                self.code.append(f"{step.opname} {value!r}")
            if step.opname in ("STORE_GLOBAL", "STORE_ATTR") and code.co_name not in (
                "__init__",
                "__post_init__",
            ):
                self.assigned.add(step.argval)
        guards = _lines_that_only_raise(steps)
        for step in steps:
            if isinstance(step.argval, str):
                (self.guarding if _line(step) in guards else self.used).add(step.argval)
        for step, following in pairwise(steps):
            is_mutated = (
                following.opname in ("LOAD_METHOD", "LOAD_ATTR") and following.argval in MUTATORS
            )
            if is_mutated and step.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_DEREF"):
                self.assigned.add(step.argval)
