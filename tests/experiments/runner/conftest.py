import shutil
import time
from pathlib import Path

import psutil
import pytest

import experiments.report
from experiments.report.averages import average
from experiments.report.tables_csv import tables_csv
from experiments.store.shipped import find_reference
from experiments.studies import STUDIES


class Bench:
    """A working directory that holds kit.py."""

    def __init__(self, path):
        self.path = path
        shutil.copy(Path(__file__).with_name("kit.py"), path)

    def log(self):
        """The method, replicate, process and parent process of each call so far."""
        file = self.path / "calls"
        lines = file.read_text().split("\n")[:-1] if file.exists() else []
        return [tuple(line.split()) for line in lines]

    def calls(self):
        """The method and replicate of each call since this was last asked."""
        made = sorted(call[:2] for call in self.log())
        (self.path / "calls").unlink(missing_ok=True)
        return [f"{method} {replicate}" for method, replicate in made]

    def edit(self, name, old, new):
        text = (self.path / name).read_text()
        assert old in text
        (self.path / name).write_text(text.replace(old, new))

    @staticmethod
    def wait_for(condition):
        """The patience is there so that a broken test ends. Nothing is being timed."""
        for _ in range(6000):
            if value := condition():
                return value
            time.sleep(0.05)
        pytest.fail("what the test waits for never happened")

    @staticmethod
    def is_gone(process):
        try:
            return psutil.Process(int(process)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True


@pytest.fixture(scope="session", autouse=True)
def shipped_references():
    """Without these, the tests here would quietly spend minutes on chains."""
    assert all(find_reference(STUDIES["binary"].model(number), 1000) for number in range(10))


def write_csv_alone(data, folder):
    (folder / "tables.csv").write_text(tables_csv(average(data)))


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Runs in this process write tables.csv, and skip the pictures, which take seconds."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(experiments.report, "write_report", write_csv_alone)
    return Bench(tmp_path)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """tables.csv of ten data sets, from one worker that nothing happened to."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := Bench(tmp_path_factory.mktemp("undisturbed")).path)
        patch.setattr(experiments.report, "write_report", write_csv_alone)
        experiments.run(
            "binary", methods=["laplace", "kit.py:rough"], replicates=10, jobs=1, out="o"
        )
    return (folder / "o" / "tables.csv").read_bytes()
