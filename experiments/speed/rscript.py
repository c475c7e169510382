"""One R process that stays up for the whole benchmark, so that its fits are warm."""

import contextlib
import math
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import as_file, files
from pathlib import Path

import numpy as np

from experiments.speed.cases import Case
from experiments.speed.timing import one_thread_environment
from inla_core import FitError
from inla_core.formula import INTERCEPT
from inla_core.numerics.arrays import Floats

PACKAGES = {"glmer": "lme4", "glmmTMB": "glmmTMB"}
"""The R package of each peer."""


@dataclass(frozen=True, eq=False)
class PeerFit:
    """What an R package returned.

    Attributes:
        seconds: R's own CPU time, from the data frame and the formula to the summary.
        rows: How many rows it used.
        log_likelihood: At its estimates.
        fixed: Its fixed effects, by name.
        levels: The number of levels of each group.
        covariances: The covariance matrix of each group's effects.
        warnings: Any that R raised.
    """

    seconds: float
    rows: int
    log_likelihood: float
    fixed: dict[str, float]
    levels: dict[str, int]
    covariances: dict[str, Floats]
    warnings: tuple[str, ...]


class R:
    """A running `peers.R`, which answers one request at a time. `r_process` starts it.

    Args:
        process: Rscript, with pipes for its input and output.
        folder: Where data are written for it to read.
    """

    def __init__(self, process: "subprocess.Popen[str]", folder: Path):
        self._process, self._folder = process, folder
        self._files: dict[Case, Path] = {}

    def _ask(self, *words: str) -> dict[str, list[list[str]]]:
        """The lines of the answer, by their first field."""
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(BrokenPipeError):
            print("\t".join(words), file=self._process.stdin, flush=True)
        answer: dict[str, list[list[str]]] = {}
        chatter = ""
        for line in self._process.stdout:
            key, *fields = line.rstrip("\n").split("\t")
            if key == "@end":
                if "error" in answer:
                    raise FitError(f"R reports an error: {answer['error'][0][0]}")
                return answer
            if key.startswith("@"):
                answer.setdefault(key[1:], []).append(fields)
            else:
                chatter += line
        raise FitError(f"Rscript stopped without an answer. {chatter[-500:]}".strip())

    def versions(self) -> dict[str, str]:
        """Of R, and of each of PACKAGES that it can load."""
        return {fields[0]: fields[1] for fields in self._ask("versions")["version"]}

    def fit(self, peer: str, case: Case) -> PeerFit:
        """Fit `case` with `peer`, a key of PACKAGES. An error in R becomes a FitError."""
        if case not in self._files:
            self._files[case] = self._folder / f"{len(self._files)}.csv"
            case.frame.to_csv(self._files[case], index=False)
        answer = self._ask("fit", peer, str(self._files[case]), case.formula)

        def number(text: str) -> float:
            return math.nan if text == "NA" else float(text)

        return PeerFit(
            seconds=number(answer["seconds"][0][0]),
            rows=int(answer["rows"][0][0]),
            log_likelihood=number(answer["log_likelihood"][0][0]),
            fixed={
                name.replace("(Intercept)", INTERCEPT): number(x) for name, x in answer["fixed"]
            },
            levels={name: int(levels) for name, levels, *_ in answer["group"]},
            covariances={
                name: np.reshape([number(x) for x in entries], (math.isqrt(len(entries)), -1))
                for name, _, *entries in answer["group"]
            },
            warnings=tuple(fields[0] for fields in answer.get("warning", ())),
        )


@contextlib.contextmanager
def r_process() -> Iterator[R | None]:
    """Start R, and end it on leaving the block. Gives None if there is no Rscript on PATH."""
    if (rscript := shutil.which("Rscript")) is None:
        yield None
        return
    with (
        as_file(files("experiments.speed") / "peers.R") as script,
        tempfile.TemporaryDirectory() as folder,
    ):
        process = subprocess.Popen(
            [rscript, "--no-init-file", str(script)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=one_thread_environment() | {"TMPDIR": folder},
        )
        try:
            yield R(process, Path(folder))
        finally:
            process.kill()
            process.communicate()
