"""Which studies a STUDY argument means."""

import difflib
import os
from collections.abc import Iterable
from dataclasses import dataclass

from experiments.runner.user_code import Code, Pickled
from experiments.studies import BEYOND, STUDIES
from experiments.studies.study import Simulate, Study
from inla_core import InputError

StudyLike = str | os.PathLike[str] | Study


def paper_names() -> dict[str, tuple[str, ...]]:
    """The studies behind `paper`, `beyond` and each `tableN` and `figureN`."""
    studies = STUDIES.values()
    # Table 2 holds the times of Table 1's fits, and Figure 2 needs no data set.
    tables = {n: [s for s in studies if s.table == (1 if n == 2 else n)] for n in range(1, 16)}
    figures = {n: [s for s in studies if s.figure == n] for n in range(1, 7)}
    return {
        **{f"table{n}": tuple(s.name for s in found) for n, found in tables.items()},
        **{f"figure{n}": tuple(s.name for s in found) for n, found in figures.items()},
        # `crossed` is ours. It is here too so that a folder of `run paper` can be continued whole.
        "paper": tuple(name for name in STUDIES if name not in BEYOND or name == "crossed"),
        "beyond": BEYOND,
    }


def _declared(code: Code) -> dict[str, Study]:
    """The studies at the top level of a file, alone or in lists, but for imported built-in ones."""
    found: dict[str, Study] = {}
    for variable, value in vars(code.load()).items():
        for item in value if isinstance(value, list | tuple) else [value]:
            own = isinstance(item, Study) and STUDIES.get(item.name) is not item
            if own and found.setdefault(item.name, item) is not item:
                raise InputError(f"{code.shown} has two studies named {item.name} ({variable})")
    if not found:
        raise InputError(f"{code.shown} has no study. Assign an experiments.Study(...) to a name")
    return found


@dataclass(frozen=True)
class Source:
    """How a worker finds a study's `simulate`. `code` is None for a built-in study."""

    name: str
    code: Code | Pickled | None = None

    def load(self) -> Simulate:
        """The study's `simulate`, running the user's file if this process has not."""
        if isinstance(self.code, Pickled):
            return self.code.load()
        return (STUDIES if self.code is None else _declared(self.code))[self.name].simulate


@dataclass(frozen=True)
class Selected:
    """A study that a run was asked for, and how a worker can load it."""

    study: Study
    source: Source
    argument: str | None
    """What names it on the command line, unless it was made in Python."""


def _select(item: StudyLike) -> list[Selected]:
    if isinstance(item, Study):
        if STUDIES.get(item.name) is item:
            return _select(item.name)
        code = Pickled.of(item.simulate, f"the study {item.name}")
        return [Selected(item, Source(item.name, code), None)]
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"a study is a name, a file or a Study, not {item!r}")
    text = os.fspath(item)
    if text.endswith(".py"):
        file = Code.from_file(text)
        return [Selected(s, Source(name, file), text) for name, s in _declared(file).items()]
    known = paper_names() | {name: (name,) for name in STUDIES}
    if text not in known:
        close = difflib.get_close_matches(text.lower(), known, 1)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise InputError(
            f"there is no study {text!r}. {hint}`inla-bench list` shows the built-in ones, "
            "and a study of your own is a file ending in .py"
        )
    return [Selected(STUDIES[name], Source(name), name) for name in known[text]]


def select(items: Iterable[StudyLike]) -> list[Selected]:
    """Each study once: the built-in ones in their own order, then users' by name."""
    chosen: dict[str, Selected] = {}
    for item in items:
        for new in _select(item):
            if chosen.setdefault(new.study.name, new).study is not new.study:
                raise InputError(f"two different studies are named {new.study.name}. Rename one")
    order = {name: place for place, name in enumerate(STUDIES)}
    return [chosen[name] for name in sorted(chosen, key=lambda n: (order.get(n, len(order)), n))]
