"""tables.csv is the same, byte for byte, whatever happens to the run."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from experiments.cli import main

RUN = ["run", "binary", "--replicates", "10", "--out", "out"]
RUN += ["--method", "kit.py:rough", "--method", "laplace"]

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")


def start(stack, *arguments, **options):
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    stack.callback(signal.signal, signal.SIGINT, before)
    process = subprocess.Popen([sys.executable, *arguments], start_new_session=True, **options)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def stalled(bench):
    """The process that is held up in replicate 6, and its parent."""
    call = bench.wait_for(lambda: next((c for c in bench.log() if c[1] == "6"), None))
    return int(call[2]), int(call[3])


def tables(bench):
    return (bench.path / "out" / "tables.csv").read_bytes()


def test_two_workers_one_of_them_killed(bench, undisturbed, capfd):
    def kill_one():
        try:
            os.kill(stalled(bench)[0], signal.SIGKILL)
        finally:
            (bench.path / "stall").unlink()

    (bench.path / "stall").touch()
    with ThreadPoolExecutor(1) as threads:
        killing = threads.submit(kill_one)
        assert main([*RUN, "--jobs", "2"]) == 0
        killing.result()
    assert "SIGKILL during the fit, which was tried again" in capfd.readouterr().err
    assert tables(bench) == undisturbed


def test_two_workers(bench, undisturbed):
    assert main([*RUN, "--jobs", "2"]) == 0
    assert tables(bench) == undisturbed
    assert all(bench.is_gone(call[2]) for call in bench.log())


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_killed_and_continued(bench, undisturbed, capsys, how):
    (bench.path / "stall").touch()
    journal = bench.path / "out" / "fits.log"
    with ExitStack() as stack:
        command = ("-m", "experiments.cli", *RUN, "--jobs", "2")
        run = start(stack, *command, stderr=subprocess.PIPE, text=True)
        stalled(bench)
        bench.wait_for(lambda: journal.exists() and b"rough" in journal.read_bytes())

        assert main([*RUN, "--jobs", "0"]) == 2
        assert "another inla-bench is writing out" in capsys.readouterr().err

        # A terminal sends Ctrl-C to the whole group; kill -9 names one process.
        (os.killpg if how == signal.SIGINT else os.kill)(run.pid, how)
        printed = run.communicate(timeout=300)[1]
    if how == signal.SIGINT:
        assert run.returncode == 130
        assert "the same command continues" in printed and "Traceback" not in printed
    bench.wait_for(lambda: all(bench.is_gone(p) for call in bench.log() for p in call[2:]))

    assert main(["report", "out"]) == 2
    assert "has not finished" in capsys.readouterr().err
    saved = journal.read_bytes().count(b'"method":"kit.py:rough"')
    (bench.path / "stall").unlink()
    bench.calls()
    assert main([*RUN, "--jobs", "0"]) == 0
    assert len(bench.calls()) == 10 - saved
    assert tables(bench) == undisturbed


def test_a_full_disk_cuts_a_line_short_and_the_same_command_continues(bench, undisturbed):
    limited = (
        "import resource, sys; from experiments.cli import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)); sys.exit(main())"
    )
    full = subprocess.run(
        [sys.executable, "-B", "-c", limited, *RUN, "--jobs", "0"], capture_output=True, text=True
    )
    assert full.returncode == 2
    assert "the same command continues" in full.stderr and "Traceback" not in full.stderr
    assert (bench.path / "out" / "fits.log").stat().st_size == 10_000
    bench.calls()
    assert main([*RUN, "--jobs", "0"]) == 0
    assert 0 < len(bench.calls()) < 10
    assert tables(bench) == undisturbed


def test_a_dask_cluster_with_a_worker_killed_midway(bench, undisturbed, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    elsewhere = tmp_path_factory.mktemp("workers")
    (bench.path / "stall").touch()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with ExitStack() as stack:
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **settings, **http))
        worker = ["-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        worker += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        worker += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(elsewhere)]
        workers = {p.pid: p for p in (start(stack, *worker, cwd=elsewhere) for _ in range(2))}
        bench.wait_for(lambda: len(cluster.scheduler.workers) == 2)

        def kill_one():
            try:
                fitter, parent = stalled(bench)
                workers[parent].kill()
                bench.wait_for(lambda: bench.is_gone(fitter))
            finally:
                (bench.path / "stall").unlink()

        killing = stack.enter_context(ThreadPoolExecutor(1)).submit(kill_one)
        assert main([*RUN, "--scheduler", cluster.scheduler_address]) == 0
        killing.result()
        assert {int(call[3]) for call in bench.log() if call[1] == "6"} == set(workers)
        bench.wait_for(lambda: all(bench.is_gone(call[2]) for call in bench.log()))
    assert tables(bench) == undisturbed
