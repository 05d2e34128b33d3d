"""Studies that are split, stopped and resumed, and workers that are lost."""

import io
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.marks import posix, slow
from tests.test_cli_support import attempt, refusal, run
from tests.test_vcf_filters import calls_of, write_rows
from varsel._api.journal import Journal
from varsel._api.workers import Workers
from varsel._cli import runs
from varsel._formats.vcf.reader import _Reader

STUDY = "g.vcf --pheno genes.bed --window 4000 --threads 1"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_study(rng, n_genes=9):
    """Each gene follows a variant near it. The last two lie where there is none."""
    copies = rng.binomial(2, 0.3, (10 * n_genes, 50))
    write_rows(
        [["1", 1000 * k + 1, f"rs{k}", "A", "G", *calls_of(row)] for k, row in enumerate(copies)]
    )
    values = (2 * copies[::10] + rng.normal(size=(n_genes, 50))).round(3)
    values[1, :4] = np.nan
    names = ["nan", "=1+1", "007", *(f"g{k}" for k in range(3, n_genes))]
    places = {"#chr": ["1"] * (n_genes - 2) + ["Y"] * 2, "start": 10_000 * np.arange(n_genes)}
    genes = pd.DataFrame(places).assign(end=lambda table: table["start"] + 1, id=names)
    genes.join(pd.DataFrame(values).add_prefix("s")).to_csv("genes.bed", sep="\t", index=False)


def read(name):
    if name.endswith("parquet"):
        return pd.read_parquet(name)
    return pd.read_csv(
        name, sep="\t" if ".tsv" in name else ",", keep_default_na=False, na_values=""
    )


@pytest.mark.parametrize(
    ("command", "ending"), [("screen", "csv"), ("screen", "parquet"), ("select", "tsv.gz")]
)
def test_merged_chunks_are_the_whole_study(command, ending, rng):
    write_study(rng)
    for part in ("", 1, 2, 3, 4, 5):
        chunk = f"--chunk {part}/5" if part else ""
        run(f"{command} {STUDY} {chunk} --overview o{part}.{ending} --table t{part}.{ending}")
    for kind in "ot":
        parts = " ".join(f"{kind}{part}.{ending}" for part in range(1, 6))
        run(f"merge {parts} --output all.{ending}")
        pd.testing.assert_frame_equal(read(f"all.{ending}"), read(f"{kind}.{ending}"))
    assert len(read(f"o.{ending}")) == 9


def test_a_chunk_reads_only_the_variants_of_its_windows(rng, monkeypatch):
    write_study(rng)
    added, add = [], _Reader._add
    monkeypatch.setattr(_Reader, "_add", lambda *a: added.append(a[1].name) or add(*a))
    run(f"screen {STUDY} --chunk 3/9")
    assert added == [f"rs{k}" for k in range(16, 25)]
    assert "rs80" in run(f"select {STUDY} --target g3 --chunk 1/1 --keep rs80").out


def test_merge_refuses_what_is_not_the_parts_of_one_study(rng):
    write_study(rng)
    run(f"screen {STUDY} --chunk 1/3 --overview a.csv --table t.csv")
    Path("b.csv").write_bytes(Path("a.csv").read_bytes())
    assert "given twice" in refusal("merge a.csv a.csv --output all.csv")
    assert "in both a.csv and b.csv" in refusal("merge a.csv b.csv --output all.csv")
    assert "other columns" in refusal("merge a.csv t.csv --output all.csv")
    assert "is not as --overview" in refusal("merge genes.bed --output all.csv")
    assert "10 parts of 9 targets" in refusal(f"screen {STUDY} --chunk 1/10")
    assert not Path("all.csv").exists()


def stopped(command, monkeypatch, after=3):
    """Run a command until it has finished some targets."""

    class Stopping(Journal):
        def __setitem__(self, number, entry):
            if len(self) == after:
                raise KeyboardInterrupt
            super().__setitem__(number, entry)

    with monkeypatch.context() as patch:
        patch.setattr(runs, "Journal", Stopping)
        outcome = attempt(command)
    assert outcome.status == 130
    assert "add --resume" in outcome.err


@pytest.mark.parametrize(
    "command",
    [
        f"screen {STUDY}",
        "screen g.vcf --pheno genes.bed --target g* --transform rank --background true",
        slow(f"select {STUDY} --terms curves --transform rank --cv 2 --json"),
    ],
)
def test_a_resumed_run_writes_the_same_bytes(command, rng, monkeypatch):
    write_study(rng)
    command += " --overview o.csv --table t.csv"
    whole = run(command)
    expected = {name: Path(name).read_bytes() for name in os.listdir()}
    for name in ("o.csv", "t.csv"):
        Path(name).unlink()
    stopped(command, monkeypatch)
    assert sorted(os.listdir()) == ["g.vcf", "genes.bed", "o.csv.journal"]
    with Path("o.csv.journal").open("ab") as journal:
        journal.write(b"\x40" * 30)  # as if it were killed while writing
    resumed = run(f"{command} --resume")
    assert {name: Path(name).read_bytes() for name in os.listdir()} == expected
    assert resumed.out == whole.out
    assert (
        resumed.err.replace("varsel: note: Resuming after 3 finished targets.\n", "") == whole.err
    )


def test_a_run_is_not_resumed_with_other_options_or_inputs(rng, monkeypatch):
    write_study(rng)
    stopped(command := f"screen {STUDY} --overview o.csv", monkeypatch)
    assert "--noise has changed" in refusal(f"{command} --resume --noise normal")
    write_study(rng)
    assert "the file g.vcf has changed" in refusal(f"{command} --resume")
    assert "starts anew" in run(command).err
    Path("o.csv.journal").write_text("my own notes")
    assert "in the way" in refusal(command)
    assert Path("o.csv.journal").read_text() == "my own notes"


def test_a_journal_cannot_call_a_function():
    journal = Journal(io.BytesIO())
    journal[0] = os.getcwd
    with pytest.raises(pickle.UnpicklingError):
        journal[0]


def fatal_at_first(item, folder):
    if item == 3 and not (mark := Path(folder, "killed")).exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return item


@posix
@pytest.mark.slow
def test_the_work_of_a_killed_worker_is_done_again_but_not_for_ever(tmp_path):
    workers = Workers.of(2, is_remote=False)
    assert list(workers.map(fatal_at_first, range(8), lambda k: (k, tmp_path))) == list(range(8))
    with pytest.raises(OSError, match="keep being killed"):
        list(workers.map(os._exit, range(2), lambda _: (1,)))


def is_alive(group):
    listed = subprocess.run(["ps", "-eo", "pgid=,stat="], capture_output=True, text=True).stdout
    return any(int(line.split()[0]) == group and "Z" not in line for line in listed.splitlines())


@posix
@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_signal_leaves_no_worker_and_loses_no_gene(name, rng):
    write_study(rng, 150)
    Path("m").mkdir()
    command = "select g.vcf --pheno genes.bed --window 4000 --overview o.csv --model m/{target}"
    words = [sys.executable, "-m", "varsel", *command.split(), "--threads", "2"]
    process, number = subprocess.Popen(words, start_new_session=True), getattr(signal, name)
    try:
        while len(os.listdir("m")) < 10:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(number)
        assert process.wait(60) == (143 if name == "SIGTERM" else -number)
        deadline = time.monotonic() + 60
        while is_alive(process.pid):
            assert time.monotonic() < deadline
            time.sleep(0.1)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert not Path("o.csv").exists()
    written = Path("m/nan").stat().st_mtime_ns
    run(f"{command} --threads 1 --resume")
    assert (len(read("o.csv")), len(os.listdir("m"))) == (150, 148)
    assert Path("m/nan").stat().st_mtime_ns == written


FORKING = """
import multiprocessing, numpy as np, varsel

def work():
    X = np.random.default_rng(0).normal(size=(40, 9))
    assert len(varsel.select_many(X[:, :5], X[:, 5:], n_jobs=2)) == 4

work()
child = multiprocessing.get_context("fork").Process(target=work)
child.start()
child.join()
raise SystemExit(child.exitcode)
"""


@posix
@pytest.mark.slow
def test_a_child_that_is_forked_after_use_does_not_hang():
    subprocess.run([sys.executable, "-c", FORKING], check=True, timeout=120)
