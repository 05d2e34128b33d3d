"""Whole studies: reading VCF files, their memory, missing values and sparse kinships.

bcftools and bgzip must be on the PATH. The simulated study needs 5 GB in the temporary folder.
"""

import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import scipy.sparse

import varsel
from benchmarks import datasets
from benchmarks.commands import VARSEL, cost
from benchmarks.tools import capped, peak_memory, print_tables, program, race

_CHROMOSOMES, _SPACING, _BLOCK = 4, 300, 5000


def _reading_rows(_: Any) -> Iterator[list[Any]]:
    path, seconds = datasets.data_folder() / "geuvadis" / "genotypes.vcf.gz", []
    for _ in range(capped(3, 1)):
        peer = cost([program("bcftools"), "view", "-Ou", "-o", "/dev/null", path]).cpu_seconds
        start = time.process_time()
        varsel.open_vcf(path)
        seconds.append([time.process_time() - start, peer])
    ours, theirs = np.min(seconds, axis=0)
    yield [ours, ours / theirs]


def write_study(folder: Path, rng: Any, n_samples: int, n_variants: int, n_genes: int) -> list[Any]:
    """Write dosages at GTEx's density, genes of which half have a QTL, and 20 covariates. Return
    the arguments that name them."""
    people, cells = [f"s{i}" for i in range(n_samples)], [b"\t%.2f" % (k / 100) for k in range(201)]
    texts, per_chromosome = np.array(cells), n_variants // _CHROMOSOMES
    leads = np.sort(rng.choice(n_variants, n_genes, replace=False))
    expression = rng.standard_normal((n_genes, n_samples))
    header = [*["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"], *people]
    with (folder / "g.vcf.gz").open("wb") as file:
        packer = subprocess.Popen([program("bgzip"), "-l1"], stdin=subprocess.PIPE, stdout=file)
        assert packer.stdin is not None
        packer.stdin.write(b"##fileformat=VCFv4.2\n" + "\t".join(header).encode() + b"\n")
        for start in range(0, n_variants, _BLOCK):
            count = min(_BLOCK, n_variants - start)
            draws = rng.integers(256, size=(3, count, n_samples), dtype=np.uint8)
            copies = (draws[:2] < rng.integers(13, 128, (count, 1), np.uint8)).sum(0, np.uint8)
            hundredths = np.where(draws[2] < 16, 90 * copies + draws[2], 100 * copies)
            for gene in np.flatnonzero((leads >= start) & (leads < start + count))[::2]:
                expression[gene] += hundredths[leads[gene] - start] / 200
            for k, row in enumerate(texts[hundredths], start):
                code, place = k // per_chromosome + 1, _SPACING * (k % per_chromosome + 1)
                fixed = b"chr%d\t%d\tchr%d_%d_A_G_b38\tA\tG\t.\t.\t.\tDS" % (
                    code,
                    place,
                    code,
                    place,
                )
                packer.stdin.write(fixed + row.tobytes() + b"\n")
        packer.communicate()
    codes, places = np.divmod(leads, per_chromosome)
    genes = {"#chr": codes + 1, "start": _SPACING * places, "end": _SPACING * places + 1}
    table = pd.DataFrame(genes | {"gene": [f"g{k}" for k in range(n_genes)]})
    table.join(pd.DataFrame(expression.round(4), None, people)).to_csv(
        folder / "genes.bed", sep="\t", index=False
    )
    covariates = pd.DataFrame(rng.standard_normal((n_samples, 20)), people).add_prefix("pc")
    covariates.to_csv(folder / "covariates.csv", index_label="IID")
    files = "--pheno", folder / "genes.bed", "--covar", folder / "covariates.csv"
    return [folder / "g.vcf.gz", *files, "--window", 10**6, "--overview", folder / "genes.csv"]


def watched(command: Sequence[Any]) -> tuple[float, float]:
    """The seconds of a command, and the most private memory of all its processes, in GB."""
    start, most = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            most = max(most, sum(member.memory_full_info().uss for member in family))
        time.sleep(0.2)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command[0])
    return time.perf_counter() - start, most / 1e9


def _study_rows(options: Any) -> Iterator[list[Any]]:
    sizes = capped(options.samples, 60), capped(options.variants, 400), capped(options.genes, 20)
    with tempfile.TemporaryDirectory() as name:
        arguments = write_study(Path(name), np.random.default_rng(options.seed), *sizes)
        yield ["screen", *watched([*VARSEL, "screen", *arguments])]
        subprocess.run([program("bcftools"), "index", arguments[0]], check=True)
        for command in ("screen", "select"):
            yield [
                f"{command}, one of 20 chunks",
                *watched([*VARSEL, command, *arguments, "--chunk", "7/20"]),
            ]


def _gap_rows(options: Any) -> Iterator[list[Any]]:
    rng = np.random.default_rng(options.seed)
    n, p, count = capped(800, 60), capped(40_000, 800), capped(40, 3)
    X = rng.integers(0, 3, (p, n), np.int8).T
    Y = X[:, ::20] @ rng.normal(0, np.sqrt(20 / p), (p // 20, count)) + rng.normal(size=(n, count))
    windows = [slice(k * p // 80, k * p // 80 + p // 6) for k in range(count)]
    screen = partial(
        varsel.screen_many,
        X,
        windows=windows,
        background=True,
        chromosomes=np.arange(p) * 4 // p,
        n_threads=1,
    )
    for n_missing in (1, n // 20):
        lacking = np.where(rng.random(Y.shape).argsort(axis=0) < n_missing, np.nan, Y)
        seconds = race({"complete": partial(screen, Y), "lacking": partial(screen, lacking)}, 1)[0]
        yield [n_missing, seconds["complete"], seconds["lacking"] / seconds["complete"]]


def _family_rows(options: Any) -> Iterator[list[Any]]:
    rng, n = np.random.default_rng(options.seed), capped(100_000, 200)
    X, owners = rng.integers(0, 3, (capped(2000, 20), n), np.int8).T, np.arange(n) // 4
    kinship = scipy.sparse.block_diag([(np.eye(4) + 1) / 2] * (n // 4), "csr")
    y, start = rng.normal(size=n // 4)[owners] + 2 * rng.normal(size=n), time.perf_counter()
    memory = peak_memory(lambda: varsel.screen(X, y, random=kinship))
    yield [time.perf_counter() - start, memory / 1e9]


TABLES = {
    "reading": (["CPU seconds", "× bcftools view -Ou"], _reading_rows),
    "gaps": (["missing values in each gene", "seconds if complete", "times as long"], _gap_rows),
    "families": (["seconds", "GB beside X"], _family_rows),
    "study": (["command", "seconds", "private GB"], _study_rows),
}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, seed=0, samples=800, variants=1_000_000, genes=2000)
