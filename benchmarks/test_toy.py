"""Every benchmark runs to its end at toy sizes. These tests need the extra `bench`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.datasets import data_folder

FOLDER = Path(__file__).parent
COMMANDS = sorted(
    path.stem
    for path in FOLDER.glob("*.py")
    if 'if __name__ == "__main__":' in path.read_text(encoding="utf-8").splitlines()
)
# One CPU for each, since starting workers would take longer than the work.
SETTINGS = {"VARSEL_TOY": "1", "LOKY_MAX_CPU_COUNT": "1", "OPENBLAS_NUM_THREADS": "1"}

pytestmark = pytest.mark.skipif(
    not data_folder().is_dir() and os.environ.get("CI") != "true",
    reason="The real data are missing. Set VARSEL_DATA to their folder.",
)


def run(words, folder):
    """Fails with the command's output, and skips at the end if a table lacked a program."""
    done = subprocess.run(
        [sys.executable, "-m", *words],
        cwd=folder,
        env=os.environ | SETTINGS,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    if notes := {line for line in done.stdout.splitlines() if line.startswith("Skipped: ")}:
        pytest.skip(f"{words[0]} ran but for its peers. {' '.join(sorted(notes))}")


def test_asv_finds_its_suite(tmp_path):
    """In this environment. `benchmarks.once` runs it."""
    folders = {name: str(tmp_path / name) for name in ("env_dir", "results_dir", "html_dir")}
    folders |= {"repo": str(FOLDER.parent), "benchmark_dir": str(FOLDER / "suite")}
    config = json.loads((FOLDER / "asv.conf.json").read_text()) | folders | {"branches": ["HEAD"]}
    (tmp_path / "asv.conf.json").write_text(json.dumps(config))
    run(["asv", "check", "--python=same"], tmp_path)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_table_of_a_command_is_printed(name):
    run([f"benchmarks.{name}"], FOLDER.parent)
