"""How a run was made: its command, seed, versions and hardware, with no path of the machine."""

import contextlib
import os
import platform
import re
import shlex
from collections.abc import Iterable, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from joblib import cpu_count

from experiments.runner.options import Options

_PACKAGES = ("inla-bench", "numpy", "scipy", "numba", "pandas", "pymc", "nutpie", "arviz")
_NUMBERS_AND_NAMES = ("replicates", "seed", "reference", "time_limit", "jobs", "scheduler")


def arguments(studies: Sequence[str], methods: Iterable[str], options: Options) -> list[str]:
    """The command line of a run, but for `--out`, without the options that are at their default."""
    words = ["inla-bench", "run", *studies]
    for method in methods:
        words += ["--method", method]
    for name in _NUMBERS_AND_NAMES:
        if (value := getattr(options, name)) != getattr(Options, name):
            text = f"{value:g}" if isinstance(value, float) else str(value)
            words += [f"--{name.replace('_', '-')}", text]
    if options.verdicts != ("paper" in studies):
        words.append("--verdicts" if options.verdicts else "--no-verdicts")
    return words


def without_path(word: str) -> str:
    """A file's name in place of its absolute path, which a shared report must not show."""
    label, equals, rest = word.partition("=") if not os.path.isabs(word) else ("", "", word)
    return label + equals + os.path.basename(rest) if os.path.isabs(rest) else word


def _processor() -> str:
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def manifest(words: Iterable[str], options: Options) -> dict[str, Any]:
    """The record of the run whose command line is `words`."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    hardware = {
        "processor": _processor(),
        "cores": str(cpu_count()),
        "system": f"{platform.system()} {platform.machine()}",
    }
    if options.scheduler is not None:
        hardware["workers"] = "a Dask cluster; the rest describes its client"
    shown = ("ADDRESS" if word == options.scheduler else without_path(word) for word in words)
    command = shlex.join(shown)
    return {"command": command, "seed": options.seed, "versions": versions, "hardware": hardware}
