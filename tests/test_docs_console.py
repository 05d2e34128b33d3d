"""The manual's shell examples run, and print what the manual shows."""

import re
import shlex
from functools import partial
from glob import glob
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

from tests.shown_output import filled_lines, output_matches
from tests.test_cli_support import run
from tests.test_docs import EXAMPLES, blocks_of

# The blocks of a worked example follow each other. Those of the reference stand alone.
STUDIES = blocks_of("console")
BLOCKS = [("docs/cli.md", block) for block in STUDIES.pop("docs/cli.md")]
BLOCKS += [(page, "".join(blocks)) for page, blocks in STUDIES.items()]


def write_trial(request):
    exec("\n".join(EXAMPLES["docs/cli.md"]), {})


def write_expression(request):
    rng, patients = np.random.default_rng(0), [f"P{k}" for k in range(80)]
    genes = pd.DataFrame(rng.normal(size=(30, 80)), [f"gene{k}" for k in range(30)], patients)
    ages = 50 + 10 * genes.loc["gene7"] + rng.normal(size=80)
    genes.iloc[3, :2] = np.nan
    genes.round(3).to_excel("expression.xlsx", index_label="gene")
    ages.round(1).rename("age").to_csv("patients.csv", index_label="id")


def write_cohorts(request):
    pgenlib = pytest.importorskip("pgenlib")
    rng, n_samples = np.random.default_rng(0), 300
    calls = rng.binomial(2, 0.3, (n_samples, 40)).astype(np.int8)
    calls[:, 39] = np.arange(n_samples) == 0  # too rare for --maf
    samples = pd.DataFrame({"#IID": [f"s{k}" for k in range(n_samples)]})
    variants = pd.DataFrame({"#CHROM": np.repeat([1, 2], 20), "POS": 1000 * np.arange(1, 41)})
    variants = variants.assign(ID=[f"rs{k}" for k in range(40)], REF="A", ALT="G")
    for chromosome, own in variants.groupby("#CHROM"):
        with pgenlib.PgenWriter(f"chr{chromosome}.pgen".encode(), n_samples, 20, False) as writer:
            writer.append_biallelic_batch(np.ascontiguousarray(calls[:, own.index].T))
        own.to_csv(f"chr{chromosome}.pvar", sep="\t", index=False)
        samples.to_csv(f"chr{chromosome}.psam", sep="\t", index=False)
    covariates = samples.assign(age=rng.integers(20, 70, n_samples))
    height = 175 + 4.0 * calls[:, 25] - covariates["age"] / 10 + 3 * rng.normal(size=n_samples)
    samples.assign(height=height.round(1)).to_csv("height.txt", sep="\t", index=False)
    covariates.to_csv("covariates.txt", sep="\t", index=False)
    covariates[:20].to_csv("covariates2.txt", sep="\t", index=False)
    ids = {"iid": samples["#IID"][:20], "sid": variants["ID"]}
    to_bed("cohort2.bed", calls[:20], ids | {"allele_1": ["G"] * 40, "allele_2": ["A"] * 40})


def copy_data(request, pattern):
    for file in request.getfixturevalue("real_data").data_folder().glob(pattern):
        Path(file.name).write_bytes(file.read_bytes())


def copy_geuvadis(request):
    pytest.importorskip("cyvcf2")
    copy_data(request, "geuvadis/*")


def write_welds(request):
    copy_data(request, "welding.csv")
    factors = pd.read_csv("welding.csv").columns.drop("Strength")
    settings = pd.DataFrame(-1, range(2), factors).assign(Drying=1, Material=[-1, 1])
    settings.to_csv("settings.csv", index=False)


def write_biscuits(request):
    for split in ("train", "test"):
        spectra, constituents = request.getfixturevalue("real_data").biscuit(split)
        constituents.join(spectra).to_csv(f"{split}.csv", index=False)


def write_concrete(request):
    X, y, _ = request.getfixturevalue("real_data").uci("concrete")
    names = ["cement", "slag", "fly ash", "water", "plasticiser", "coarse", "fine", "age"]
    pd.DataFrame(X, columns=names).assign(strength=y).to_csv("concrete.csv", index=False)


# What writes the files of a block, by the DATA of its first command.
INPUTS = {
    "trial.csv": write_trial,
    "expression.xlsx": write_expression,
    "chr*.pgen": write_cohorts,
    "rice.bed": partial(copy_data, pattern="rice/*"),
    "welding.csv": write_welds,
    "train.csv": write_biscuits,
    "concrete.csv": write_concrete,
    "ethanol.csv": partial(copy_data, pattern="regimes/ethanol.csv"),
    "genotypes.vcf.gz": copy_geuvadis,
}
SLOW_INPUTS = ("rice.bed", "train.csv", "concrete.csv", "genotypes.vcf.gz")


def data_of(block):
    return block.split()[3]


def as_case(page, block):
    marks = [pytest.mark.slow] if data_of(block) in SLOW_INPUTS else []
    return pytest.param(block, id=f"{page}: {data_of(block)}", marks=marks)


@pytest.mark.parametrize("block", [as_case(page, block) for page, block in BLOCKS])
def test_the_shell_examples_print_what_is_shown(block, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    INPUTS[data_of(block)](request)
    for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.M)[1:]:
        command, *shown = filled_lines(step)
        program, *words = shlex.split(command)
        assert program == "varsel"
        outcome = run([name for word in words for name in sorted(glob(word)) or [word]])
        printed = outcome.err + outcome.out
        assert output_matches(shown, filled_lines(printed)), f"$ {command}\n{printed}"
        for flag in {"--model", "--output", "--plots", "--report", "--score-file", "--table"} & {
            *words
        }:
            assert Path(words[words.index(flag) + 1]).exists()


@pytest.mark.parametrize(
    ("shown", "is_match"),
    [
        ("Rows: 40|a 1.234 2.5e-08|end", True),
        ("...|a   1.236 2.6e-08|...", True),
        ("Rows: ...|a 1.23 ...|end", True),
        ("Rows: 41|...", False),
        ("...|a 1.334 ...|...", False),
        ("...|a 1.234 2.5e-09|...", False),
        ("...|b 1.234 ...|...", False),
        ("Rows: 40|a 1.234 2.5e-08", False),
        ("", False),
    ],
)
def test_only_the_last_digits_may_differ(shown, is_match):
    printed = ["Rows: 40", "a 1.234 2.5e-08", "end"]
    assert output_matches(filled_lines(shown.replace("|", "\n")), printed) == is_match
