"""Make the references that ship with the package.

`python -m experiments.library [STUDY]...` runs the chains that are missing and adds them. It can be
stopped and started again, and several copies can work at once on different designs.
"""

import sys
from collections.abc import Iterable
from pathlib import Path

from experiments.store.shipped import FOLDER, read_lines, write_lines
from experiments.studies.study import Study
from reference_mcmc import reference_key, run_reference


def fill(study: Study, replicates: Iterable[int], folder: Path = FOLDER) -> None:
    """Add a study's missing references at seed 0, saving as they come.

    Args:
        study: The study.
        replicates: The numbers of its data sets, from 0.
        folder: Where the design's file is.
    """
    path = folder / f"{study.design}.jsonl.gz"
    lines = read_lines(path)
    for replicate in replicates:
        model = study.model(replicate)
        if reference_key(model, study.ess) in lines:
            continue
        reference = run_reference(model, study.ess, study.design, replicate)
        lines[reference.key] = reference.to_json().encode()
        write_lines(path, lines)
        state = "FLAGGED" if reference.flagged else "ok"
        print(
            study.name, replicate, state, reference.cpu_seconds, reference.diagnostics, flush=True
        )


if __name__ == "__main__":
    from experiments.studies import STUDIES

    for name in sys.argv[1:] or STUDIES:
        fill(STUDIES[name], range(STUDIES[name].replicates))
