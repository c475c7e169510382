"""One R process that stays up for a whole part of the benchmark, so that its fits are warm."""

import contextlib
import math
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import as_file, files
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.speed.cases import Case
from experiments.speed.timing import one_thread_environment
from inla_core import FitError, InputError
from inla_core.numerics.arrays import Floats

Answer = dict[str, list[list[str]]]
"""The lines of one of R's answers, split into fields and gathered by the first."""


def plain_name(name: str) -> str:
    """A form in which R's name of a coefficient or a group and ours are the same.

    R writes `(Intercept)`, `armB:x`, `I(x^2)` and `mom:cluster` for our `Intercept`, `x:arm[B]`,
    `I(x**2)` and `cluster:mom`.
    """
    return ":".join(sorted(re.sub(r"[][()\s]", "", name).replace("**", "^").split(":")))


@dataclass(frozen=True, eq=False)
class PeerFit:
    """What an R package returned. Coefficients and groups go by their `plain_name`.

    Attributes:
        seconds: R's own CPU time, from the data frame and the formula to the summary.
        rows: How many rows it used.
        log_likelihood: At its estimates.
        sigma: The residual sd of a Gaussian model, or the size of a negative binomial.
        fixed: Its fixed effects.
        levels: The number of levels of each group.
        covariances: The covariance matrix of each group's effects.
        warnings: Any that R raised.
    """

    seconds: float
    rows: int
    log_likelihood: float
    sigma: float
    fixed: dict[str, float]
    levels: dict[str, int]
    covariances: dict[str, Floats]
    warnings: tuple[str, ...]


def _number(text: str) -> float:
    return math.nan if text == "NA" else float(text)


class R:
    """`peers.R`, started when it is first asked and again after it was stopped. See `r_process`.

    Args:
        command: Rscript with its arguments.
        folder: Where data pass between it and us.
    """

    def __init__(self, command: list[str], folder: Path):
        self._command, self._folder = command, folder
        self._process: subprocess.Popen[str] | None = None
        self._files: dict[Case, str] = {}

    def stop(self) -> None:
        """End the process, if there is one."""
        if process := self._process:
            self._process, self._files = None, {}
            process.kill()
            with contextlib.suppress(BrokenPipeError):
                process.communicate()

    def _ask(self, *words: str) -> Answer:
        self._process = process = self._process or subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=one_thread_environment() | {"TMPDIR": str(self._folder)},
        )
        assert process.stdin and process.stdout
        with contextlib.suppress(BrokenPipeError):
            print("\t".join(words), file=process.stdin, flush=True)
        answer: Answer = {}
        chatter = ""
        for line in process.stdout:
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
        """Of R, of its BLAS, and of each peer that it can load."""
        return {fields[0]: fields[1] for fields in self._ask("versions")["version"]}

    def data(self, package: str, name: str, formula: str) -> pd.DataFrame:
        """The columns that `formula` uses of a package's data set. Factors become categoricals."""
        file = self._folder / "data.csv"
        factors = self._ask("export", package, name, str(file), formula).get("factor", ())
        types = {column: pd.CategoricalDtype(levels) for column, *levels in factors}
        return pd.read_csv(file, dtype=types)

    def _send(self, case: Case) -> str:
        """The file in which R has the case's frame."""
        if case not in self._files:
            self.versions()  # Loads the packages, which is no part of a fit.
            file = str(self._folder / f"{len(self._files)}.csv")
            case.frame.to_csv(file, index=False)
            for name, column in case.frame.select_dtypes("category").items():
                self._ask("factor", file, str(name), *map(str, column.cat.categories))
            self._files[case] = file
        return self._files[case]

    def fit(self, peer: str, case: Case, limit: float | None = None) -> PeerFit:
        """Fit a case in R.

        Args:
            peer: `lme4` or `glmmTMB`.
            case: The model and its data.
            limit: The seconds after which to stop R, if any.

        Raises:
            TimeoutError: If it was stopped. The next request starts it again.
            FitError: For an error in R.
        """
        file, late = self._send(case), threading.Event()
        process, link = self._process, case.options.get("link", "default")
        assert process

        def give_up() -> None:
            late.set()
            process.kill()

        timer = threading.Timer(limit or threading.TIMEOUT_MAX, give_up)
        timer.start()
        try:
            answer = self._ask("fit", peer, file, case.formula, case.family, link)
        finally:
            timer.cancel()
            timer.join()
            if late.is_set():
                self.stop()
                raise TimeoutError
        groups = {plain_name(name): [*map(_number, rest)] for name, *rest in answer["group"]}
        return PeerFit(
            seconds=_number(answer["seconds"][0][0]),
            rows=int(answer["rows"][0][0]),
            log_likelihood=_number(answer["log_likelihood"][0][0]),
            sigma=_number(answer["sigma"][0][0]),
            fixed={plain_name(name): _number(x) for name, x in answer["fixed"]},
            levels={name: int(numbers[0]) for name, numbers in groups.items()},
            covariances={
                name: np.reshape(entries, (math.isqrt(len(entries)), -1))
                for name, (_, *entries) in groups.items()
            },
            warnings=tuple(fields[0] for fields in answer.get("warning", ())),
        )


def find_rscript(named: str | None) -> str | None:
    """The path of the program `named`, or by default of the Rscript on PATH if there is one."""
    found = shutil.which(named or "Rscript")
    if named and not found:
        raise InputError(f"--rscript: {named} is not a program that can be run")
    return found


@contextlib.contextmanager
def r_process(rscript: str | None = None) -> Iterator[R | None]:
    """An R that ends with the block, run by `find_rscript(rscript)`. None if there is none."""
    if (program := find_rscript(rscript)) is None:
        yield None
        return
    with (
        as_file(files("experiments.speed") / "peers.R") as script,
        tempfile.TemporaryDirectory() as folder,
    ):
        r = R([program, "--no-init-file", str(script)], Path(folder))
        try:
            yield r
        finally:
            r.stop()
