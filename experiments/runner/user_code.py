"""Users' methods and studies, in a form that can be fingerprinted and sent to any worker.

A file travels as its text, with that of the modules beside it that it imports. It is always run
from that text, so what was fingerprinted is what runs, whatever happens to the file meanwhile.
"""

import ast
import hashlib
import importlib
import importlib.abc
import importlib.util
import inspect
import pickle
import subprocess
import sys
import traceback
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from inla_core import FitError, InputError

_OWN_PACKAGES = ("inla_core", "reference_mcmc", "experiments")
_LONGEST_MESSAGE = 500
"""Characters. A message is stored with every fit that it fails."""


def digest(*parts: object) -> str:
    """A short hash of bytes, and of anything whose repr is stable."""
    total = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else repr(part).encode()
        total.update(len(data).to_bytes(8, "big") + data)
    return total.hexdigest()[:32]


@cache
def own_fingerprint(name: str) -> str:
    """A hash of the source of one of this project's packages, or of one of its files."""
    place = Path(__file__).parents[2] / name
    paths = sorted(place.rglob("*.py"), key=Path.as_posix) if place.is_dir() else [place]
    return digest(*(path.read_bytes().replace(b"\r\n", b"\n") for path in paths))


def _program_failure(error: subprocess.CalledProcessError) -> str:
    """The program's name and the end of what it printed, without its command line's paths."""
    words = error.cmd if isinstance(error.cmd, list | tuple) else str(error.cmd).split()
    printed = error.stderr or error.output or ""
    printed = printed.decode(errors="replace") if isinstance(printed, bytes) else printed
    said = " ".join(printed.split())[-_LONGEST_MESSAGE:]
    ending = f"{Path(str(words[0])).name} ended with exit status {error.returncode}"
    return f"{ending}: {said}" if said else ending


def describe(error: BaseException) -> str:
    """One line on an error, with its place in the user's code but no path of this machine."""
    text = " ".join(str(error).split())[:_LONGEST_MESSAGE]
    if isinstance(error, InputError | FitError):
        return text
    if isinstance(error, subprocess.CalledProcessError):
        text = _program_failure(error)
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if frame.filename in _finder.paths] or frames
    place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}{': ' if text else ''}{text}{place}"


def is_installed(path: str | Path) -> bool:
    """Whether the file belongs to an installed package, and so is not the user's to edit."""
    return bool({"site-packages", "dist-packages"} & set(Path(path).parts))


class _Text(NamedTuple):
    source: bytes
    path: str


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from the texts that it was last given."""

    def __init__(self) -> None:
        self.texts: dict[str, _Text] = {}
        self.paths: set[str] = set()

    def serve(self, texts: dict[str, _Text]) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        if any(self.texts.get(name) != text for name, text in texts.items()):
            for name in texts.keys() & self.texts.keys():
                sys.modules.pop(name, None)
            self.texts |= texts
            self.paths |= {text.path for text in texts.values()}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.texts:
            return None
        file = Path(self.texts[name].path)
        inside = [str(file.parent)] if file.name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            name, file, loader=self, submodule_search_locations=inside
        )

    def exec_module(self, module: ModuleType) -> None:
        text = self.texts[module.__name__]
        exec(compile(text.source, text.path, "exec", dont_inherit=True), vars(module))

    def get_source(self, name: str) -> str:
        return importlib.util.decode_source(self.texts[name].source)


_finder = _Finder()


def _imported_names(text: _Text, module: str) -> Iterator[str]:
    """Every module that the text may import, inside functions too."""
    try:
        tree = ast.parse(text.source)
    except (SyntaxError, ValueError):
        return  # Running the text reports this.
    package = module.split(".")[: None if Path(text.path).name == "__init__.py" else -1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else []
            base = [*start, node.module] if node.module else start
            yield from (".".join([*base, alias.name]) for alias in node.names)


def _gather(names: Iterable[str], root: Path, within: str | None = None) -> dict[str, _Text]:
    """The modules under `root` among `names`, their packages, and what they import from there."""
    texts: dict[str, _Text] = {}
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        top, place = name.partition(".")[0], root.joinpath(*name.split("."))
        foreign = top in sys.stdlib_module_names or top in _OWN_PACKAGES
        if name in texts or foreign or not top or within not in (None, top):
            continue
        waiting.append(name.rpartition(".")[0])
        for path in (place / "__init__.py", place.parent / f"{place.name}.py"):
            if path.is_file():
                texts[name] = _Text(path.read_bytes(), str(path))
                waiting += _imported_names(texts[name], name)
                # A folder without __init__.py must be a package on workers that lack the folder.
                for parent in path.relative_to(root).parents[:-1]:
                    if not (marker := root / parent / "__init__.py").exists():
                        texts[".".join(parent.parts)] = _Text(b"", str(marker))
                break
    return texts


def _fingerprint(texts: dict[str, _Text]) -> str:
    return digest(*sorted(text.source for text in texts.values()))


@dataclass(frozen=True)
class Code:
    """A user's module. One that is installed has no texts: workers import their own copy."""

    shown: str
    module: str
    texts: dict[str, _Text]
    fingerprint: str

    @classmethod
    def from_file(cls, file: str | Path) -> "Code":
        """The file as it is now, with the modules beside it that it imports."""
        path = Path(file).expanduser().resolve()
        if not path.is_file():
            raise InputError(f"there is no file {file}")
        name, text = (
            f"inla_bench_user_{digest(str(path))[:12]}",
            _Text(path.read_bytes(), str(path)),
        )
        others = (n for n in _imported_names(text, name) if n.partition(".")[0] != path.stem)
        texts = _gather(others, path.parent) | {name: text}
        return cls(str(file), name, texts, _fingerprint(texts))

    @classmethod
    def from_module(cls, name: str) -> "Code":
        """Looks in the working directory first, as `python -m` does."""
        top = name.partition(".")[0]
        if not all(part.isidentifier() for part in name.split(".")):
            raise InputError(f"{name!r} is neither the name of a module nor a file ending in .py")
        if top in _OWN_PACKAGES:
            return cls(name, name, {}, own_fingerprint(top))
        importlib.invalidate_caches()
        found = PathFinder.find_spec(top, [str(Path.cwd()), *sys.path])
        found = found or importlib.util.find_spec(top)
        if found is None:
            raise InputError(f"there is no module {top}, installed or in the working directory")
        places: Sequence[str] = found.submodule_search_locations or [found.origin or ""]
        root = Path(next(iter(places))).parent
        if is_installed(root):
            return cls(name, name, {}, _fingerprint(_gather([name], root, within=top)))
        texts = _gather([name], root)
        return cls(name, name, texts, _fingerprint(texts))

    def load(self) -> ModuleType:
        """Import the module from its texts. Any error in the user's code becomes an InputError."""
        _finder.serve(self.texts)
        try:
            return importlib.import_module(self.module)
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.shown} could not be loaded: {describe(error)}") from error


@dataclass(frozen=True)
class Pickled:
    """A function given from Python, with the values that it refers to."""

    data: bytes
    fingerprint: str

    @classmethod
    def of(cls, function: Any, what: str) -> "Pickled":
        """`what` names the function in the error, should it not pickle."""
        import cloudpickle

        inner = function
        while isinstance(inner, partial):
            inner = inner.func
        module = inspect.getmodule(inner)
        file = getattr(module, "__file__", None) or ""
        name = getattr(module, "__name__", "")
        # A script or a test module cannot be imported by a worker, so it goes by value.
        local = bool(file) and not is_installed(file) and name.split(".")[0] not in _OWN_PACKAGES
        register = local and name not in cloudpickle.list_registry_pickle_by_value()
        if register:
            cloudpickle.register_pickle_by_value(module)
        try:
            data = cloudpickle.dumps(function)
        except Exception as error:
            raise InputError(f"{what} cannot be sent to a worker: {describe(error)}") from error
        finally:
            if register:
                cloudpickle.unregister_pickle_by_value(module)
        texts = {}
        if file.endswith(".py") and Path(file).is_file():
            text = _Text(Path(file).read_bytes(), file)
            depth = name.count(".") + (Path(file).name == "__init__.py")
            root = Path(file).parents[min(depth, len(Path(file).parents) - 1)]
            within = None if local else name.partition(".")[0]
            # What the function uses of a local module is in the pickle already.
            texts = _gather(_imported_names(text, name) if local else [name], root, within)
        return cls(data, digest(data, _fingerprint(texts)))

    def load(self) -> Any:
        try:
            return pickle.loads(self.data)
        except Exception as error:
            raise InputError(f"a worker could not load a function: {describe(error)}") from error
