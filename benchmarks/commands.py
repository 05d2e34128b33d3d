"""Whole commands beside other programs, with their start and their files included.

QTLtools, bolt and R with susieR must be on the PATH. Debian has qtltools, bolt-lmm and
r-cran-susier.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bed_reader import to_bed

import varsel
from benchmarks import datasets, qtl
from benchmarks.simulate import linked_genotypes
from benchmarks.speed import CORRELATIONS
from benchmarks.tools import TOY, capped, print_tables, program
from varsel._design.threads import usable_cpus

VARSEL = sys.executable, "-m", "varsel"
_CHROMOSOMES = 20


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float


def cost(command: Sequence[Any]) -> Cost:
    start, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return Cost(time.perf_counter() - start, sum(os.times()[2:4]) - before)


def study_command(name: str, folder: Path) -> list[Any]:
    """`screen` or `select`, on every gene of GEUVADIS."""
    data, output = (
        datasets.data_folder() / "geuvadis",
        {"screen": "--overview"}.get(name, "--table"),
    )
    genes = data / "genes.bed.gz"
    if TOY:
        pd.read_table(genes, nrows=3).to_csv(genes := folder / "genes.bed", sep="\t", index=False)
    files = "--pheno", genes, "--covar", data / "covariates.txt.gz"
    flags = "--window", qtl.DISTANCE, output, folder / f"{name}.csv"
    return [*VARSEL, name, data / "genotypes.vcf.gz", *files, *flags]


def _study_rows(_: Any) -> Iterator[list[Any]]:
    with tempfile.TemporaryDirectory() as folder:
        costs = {name: cost(study_command(name, Path(folder))) for name in ("screen", "select")}
    peer = qtl.qtltools()[1]
    for name, own in costs.items():
        yield [name, *own, own.cpu_seconds / peer]


def _susie_rows(_: Any) -> Iterator[list[Any]]:
    """`select` on all the genes, beside susieR on every twentieth, with the covariates regressed
    out of the same windows beforehand. That is not counted, and neither is R's start."""
    genotypes, expression, places, covariates = datasets.qtl_study()
    chromosomes, starts, ends = (places[name] for name in places)
    windows = varsel.cis_windows(genotypes, chromosomes, starts + 1, ends, distance=qtl.DISTANCE)
    basis = np.linalg.qr(np.column_stack([np.ones(len(covariates)), covariates]))[0]
    genes = range(0, capped(len(windows), 1), 20)
    with tempfile.TemporaryDirectory() as name:
        seconds = cost(study_command("select", Path(name))).cpu_seconds / capped(len(windows), 3)
        files = [Path(name) / str(gene) for gene in genes]
        for gene, file in zip(genes, files, strict=True):
            X = genotypes.read(np.arange(genotypes.shape[1])[windows[gene]])
            table = np.column_stack([expression.iloc[:, gene], X[:, X.std(axis=0) > 0]])
            (table - basis @ (basis.T @ table)).T.tofile(file)
        command = qtl.susie_command(files, len(basis))
        peer = (cost(command).cpu_seconds - cost(command[:2]).cpu_seconds) / len(genes)
    yield [seconds, peer, seconds / peer]


def _nominal_rows(_: Any) -> Iterator[list[Any]]:
    """`screen` from a .bed, beside QTLtools's pass without permutations over the VCF."""
    genotypes, data = datasets.qtl_study()[0], datasets.data_folder() / "geuvadis"
    fields = {"iid": genotypes.sample_ids, "sid": genotypes.variant_ids}
    fields |= {"chromosome": genotypes.chromosomes, "bp_position": genotypes.positions}
    with tempfile.TemporaryDirectory() as name:
        to_bed(
            bed := Path(name) / "genotypes.bed", genotypes.read(range(genotypes.shape[1])), fields
        )
        own = study_command("screen", Path(name))
        own[len(VARSEL) + 1] = bed
        seconds = min(cost(own).cpu_seconds for _ in range(capped(3, 1)))
        peer = [program("QTLtools"), "cis", "--nominal", 1e-4, "--window", qtl.DISTANCE]
        peer += ["--vcf", data / "genotypes.vcf.gz", "--bed", data / "genes.bed.gz"]
        peer += ["--cov", data / "covariates.txt.gz", "--out", Path(name) / "out"]
        theirs = min(cost(peer).cpu_seconds for _ in range(capped(3, 1)))
    yield [seconds, seconds / theirs]


def cohort_command(folder: Path, rho: float, seed: int) -> list[Any]:
    """Write 20,000 people × 40,000 variants, with a trait that has 40% from 4,000 of them."""
    rng, (n, p) = np.random.default_rng(seed), (capped(20_000, 400), capped(40_000, 1000))
    X, causal = linked_genotypes(rng, n, p, rho), rng.choice(p, p // 10, replace=False)
    polygenic = X[:, causal].astype(np.float32) @ rng.standard_normal(len(causal), np.float32)
    y = np.sqrt(0.4) * polygenic / polygenic.std() + np.sqrt(0.6) * rng.standard_normal(n)
    people, places = [f"s{i}" for i in range(n)], np.divmod(np.arange(p), p // _CHROMOSOMES)
    fields = {"fid": people, "iid": people, "chromosome": places[0] + 1}
    to_bed(folder / "cohort.bed", X, fields | {"bp_position": 50_000 * (places[1] + 1)})
    trait = pd.DataFrame({"FID": people, "IID": people, "y": y})
    trait.to_csv(folder / "trait.txt", sep=" ", index=False)
    flags = "--pheno", folder / "trait.txt", "--background", "true", "--table", folder / "own.csv"
    return [*VARSEL, "screen", folder / "cohort.bed", *flags]


def _cohort_rows(options: Any) -> Iterator[list[Any]]:
    for rho in CORRELATIONS:
        with tempfile.TemporaryDirectory() as name:
            own = cost(cohort_command(folder := Path(name), rho, options.seed))
            files = f"--bfile={folder}/cohort", f"--phenoFile={folder}/trait.txt", "--phenoCol=y"
            flags = f"--numThreads={usable_cpus()}", f"--statsFile={folder}/bolt.txt"
            peer = cost([program("bolt"), "--lmmInfOnly", *files, *flags])
            ours, theirs = pd.read_csv(folder / "own.csv"), pd.read_table(folder / "bolt.txt")
        pvalues = ours["pvalue"][ours["part"] == "mean"], theirs["P_BOLT_LMM_INF"]
        agreement = np.corrcoef(np.log(pvalues))[0, 1]
        yield [rho, own.seconds, own.seconds / peer.seconds, f"{agreement:.4f}"]


def small_command(folder: Path) -> list[Any]:
    """A two-level experiment in four factors."""
    table = pd.DataFrame(2 * np.indices([2] * 4).reshape(4, -1).T - 1, columns=list("abcd"))
    table["y"] = 3 * table["a"] - 2 * table["c"] + np.random.default_rng(0).standard_normal(16)
    table.to_csv(folder / "small.csv", index=False)
    return [*VARSEL, "select", folder / "small.csv", "--target", "y"]


def _start_rows(_: Any) -> Iterator[list[Any]]:
    with tempfile.TemporaryDirectory() as folder:
        commands = small_command(Path(folder)), [sys.executable, "-c", "import numpy"]
        own, least = np.min(
            [[cost(c).seconds for c in commands] for _ in range(capped(9, 1))], axis=0
        )
    yield [own, own / least]


TABLES = {
    "study": (["command", "seconds", "CPU seconds", "× QTLtools' CPU time"], _study_rows),
    "susie": (["CPU seconds a gene", "susieR's", "ratio"], _susie_rows),
    "nominal": (["CPU seconds", "× QTLtools' nominal pass"], _nominal_rows),
    "cohort": (["correlation", "seconds", "× BOLT-LMM", "correlation of log p"], _cohort_rows),
    "start": (["seconds", "× importing NumPy"], _start_rows),
}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, seed=0)
