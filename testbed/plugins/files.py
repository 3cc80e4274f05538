"""Loads plug-ins from Python files, and registers their schemes and balancers by name.

A file is read once. Its text then travels inside every pickled scenario that uses it, so a lab's
processes and a cluster's workers run the same code, even if the file is edited or out of reach.
"""

import hashlib
import inspect
import linecache
import os
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from agents.balancers.base import BALANCERS, Balancer
from routing.schemes import SCHEMES, Scheme
from testbed.plugins.guard import Guard
from testbed.plugins.log import PluginLog
from topologies.errors import BadInput
from topologies.options import Options
from topologies.text import read_bytes

_MAX_BYTES = 4 << 20
_OUR_PACKAGES = {"topologies", "traffic", "routing", "datapath", "agents", "testbed"}
_METHODS = {
    "plan": ("self", "network", "services"),
    "control": ("self", "network", "services"),
    "balance": ("self", "head_end"),
}

C = TypeVar("C", bound=type[Scheme] | type[Balancer])


@dataclass(frozen=True)
class PluginFile:
    path: str
    """The path as the user gave it, which messages repeat."""
    source: bytes = field(repr=False)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    @property
    def module(self) -> str:
        """A module name that no other file, and no other version of this file, has."""
        digest = hashlib.sha256(os.fsencode(self.path) + self.source).hexdigest()[:8]
        return re.sub(r"\W", "_", f"plugin_{Path(self.path).stem}_{digest}")

    def __reduce__(self) -> tuple[Any, ...]:
        """Unpickling loads the file, so it must come before any of its classes in a pickle."""
        return _restore, (self.path, self.source)


@dataclass
class Loaded:
    """What loading a file has yielded."""

    file: PluginFile
    log: PluginLog = field(default_factory=PluginLog)
    schemes: dict[str, type[Scheme]] = field(default_factory=dict)
    balancers: dict[str, type[Balancer]] = field(default_factory=dict)


_LOADED: dict[str, Loaded] = {}
"""The files that this process has run, by the name of their module."""


def register(name: str) -> Callable[[C], C]:
    """Returns a class decorator that makes a scheme or a balancer available under `name`."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w.+-]*", name, re.ASCII):
        raise ValueError(f'register needs a name, such as @testbed.register("mine"), not {name!r}')

    def decorate(kind: C) -> C:
        if not (isinstance(kind, type) and issubclass(kind, Scheme | Balancer)):
            raise TypeError("only a Scheme, ControlledScheme or HeadEndBalancer can be registered")
        _check_class(kind)
        loaded = _LOADED.get(kind.__module__) or Loaded(PluginFile("", b""))
        registered: dict[str, Any] = (
            loaded.schemes if issubclass(kind, Scheme) else loaded.balancers
        )
        if registered.setdefault(name, kind) is not kind:
            raise ValueError(f"this file has already registered {name!r}")
        _publish(loaded)
        return kind

    return decorate


def _check_class(kind: type[Scheme] | type[Balancer]) -> None:
    """Raises TypeError for mistakes that would otherwise show far from their cause."""
    if inspect.isabstract(kind):
        raise TypeError(f"{kind.__name__} lacks the method `{min(kind.__abstractmethods__)}`")
    for name, parameters in _METHODS.items():
        try:
            if method := getattr(kind, name, None):
                inspect.signature(method).bind(*parameters)
        except TypeError:
            raise TypeError(f"{kind.__name__}.{name} must take ({', '.join(parameters)})") from None
    for name, option in kind.model_fields.items():
        if option.annotation is float and isinstance(option.default, str):
            raise TypeError(f"the default of `{name}` must be a number; a Time's is in seconds")


def _publish(loaded: Loaded) -> None:
    for name, scheme in loaded.schemes.items():
        SCHEMES.add(name, scheme)
    for name, balancer in loaded.balancers.items():
        BALANCERS.add(name, balancer)


def load_plugins(paths: Iterable[str | os.PathLike[str]]) -> list[Loaded]:
    """Runs the files, unless they have been run as they are. Raises BadInput if one fails."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    files = (PluginFile(os.fspath(path), read_bytes(Path(path), _MAX_BYTES)) for path in paths)
    every = [_load(file) for file in dict.fromkeys(files)]
    owners: dict[tuple[bool, str], PluginFile] = {}
    for loaded in every:
        if not (loaded.schemes or loaded.balancers):
            raise BadInput(
                f"{loaded.file.path}: this file registers nothing; "
                'put @testbed.register("NAME") above a scheme or a balancer'
            )
        for is_scheme, names in ((True, loaded.schemes), (False, loaded.balancers)):
            for name in names:
                owner = owners.setdefault((is_scheme, name), loaded.file)
                if owner.source != loaded.file.source:
                    raise BadInput(f"{loaded.file.path}: {owner.path} also registers {name!r}")
        _publish(loaded)
    return every


def _restore(path: str, source: bytes) -> PluginFile:
    loaded = _load(PluginFile(path, source))
    _publish(loaded)
    return loaded.file


def _load(file: PluginFile) -> Loaded:
    if file.module in _LOADED:
        return _LOADED[file.module]
    try:
        code = compile(file.source, file.path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError, RecursionError) as error:
        line, cause = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        raise BadInput(f"{file.path}:{line}: this is not valid Python: {cause}") from error
    # Tracebacks, and pydantic's search for the docstrings of options, read the source from here.
    lines = file.source.decode(errors="replace").splitlines(keepends=True)
    linecache.cache[file.path] = len(file.source), None, lines, file.path
    sys.modules[file.module] = module = ModuleType(file.module)
    module.__file__ = file.path
    _LOADED[file.module] = loaded = Loaded(file)
    try:
        with Guard(PluginSet((file,), frozenset([file.module])), loaded.log, loading=True):
            exec(code, vars(module))
    except BaseException:
        del sys.modules[file.module], _LOADED[file.module]
        raise
    return loaded


@dataclass(frozen=True)
class PluginSet:
    """The plug-ins that some classes come from, whether as files or as installed packages."""

    files: tuple[PluginFile, ...] = ()
    modules: frozenset[str] = frozenset()

    @classmethod
    def of(cls, *kinds: type[Options]) -> "PluginSet":
        bases = (base for kind in kinds for base in kind.__mro__ if issubclass(base, Options))
        modules = {base.__module__.partition(".")[0] for base in bases} - _OUR_PACKAGES
        files = (_LOADED[name].file for name in sorted(modules) if name in _LOADED)
        return cls(tuple(files), frozenset(modules))

    def import_output(self) -> str:
        """Returns what the files printed as they were loaded."""
        return "".join(_LOADED[file.module].log.text() for file in self.files)


def place_of(method: Callable[..., object]) -> str:
    """Returns the file and the line at which a plug-in defines the method."""
    code = getattr(inspect.unwrap(method), "__code__", None)
    return f"{code.co_filename}:{code.co_firstlineno}" if code else repr(method)
