"""The real data sets, in the paper's set-ups. docs/benchmarks.md says where they come from."""

import gzip
import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import varsel
from benchmarks.tools import TOY, capped

BISCUIT_RESPONSES = ("fat", "sucrose", "dry_flour", "water")


def data_folder() -> Path:
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    return Path(os.environ.get("VARSEL_DATA", default))


def _thinned(count: int, toy: int) -> slice:
    """All of `count` rows or columns, or in a toy run about `toy` that are evenly spread."""
    return slice(None, None, count // capped(count, toy))


def sniffer() -> tuple[pd.DataFrame, pd.Series, pd.DataFrame]:
    """X, y and Z of Smyth's model. They hold their own intercepts."""
    table = pd.read_csv(data_folder() / "sniffer.csv")
    tank, gas, pressure = table["TankTemp"], table["GasTemp"], table["GasPres"]
    groups = pd.DataFrame({"g1": tank < 45, "g2": tank.between(45, 75), "g3": tank > 75}) * 1.0
    slopes = pd.DataFrame(
        {"x2": gas, "g12:x4": (1 - groups["g3"]) * pressure, "g3:x4": groups["g3"] * pressure}
    )
    slopes -= groups.to_numpy() @ np.linalg.lstsq(groups, slopes, rcond=None)[0]
    Z = pd.DataFrame({"one": 1.0, "x2": gas - gas.mean(), "x4": pressure - pressure.mean()})
    return groups.join(slopes), table["Y"], Z


def diabetes() -> tuple[pd.DataFrame, pd.Series]:
    table = pd.read_csv(data_folder() / "diabetes_quadratic.csv")
    return table.drop(columns="y").iloc[:, : capped(table.shape[1], 10)], table["y"]


def biscuit(split: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The 256 wavelengths and the four constituents of the "train" or "test" rows."""
    table = pd.read_csv(data_folder() / "biscuit.csv")
    table = table[table["split"] == split]
    wavelengths = range(1380, 2401, 4)[_thinned(256, 10)]
    return table[[f"nm{nm}" for nm in wavelengths]], table[list(BISCUIT_RESPONSES)]


def riboflavin() -> tuple[pd.DataFrame, pd.Series]:
    table = pd.read_csv(data_folder() / "riboflavin.csv.gz")
    return table.drop(columns="y").iloc[:, _thinned(table.shape[1], 100)], table["y"]


def mice() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Sex and the markers as int8 columns, the traits, and the markers' chromosome and `mbp`."""
    with np.load(data_folder() / "mice_genotypes.npz") as file:
        genotypes, names = file["genotypes"], file["snp"]
        markers = pd.DataFrame({"chromosome": file["chromosome"], "mbp": file["mbp"]}, names)
    traits = pd.read_csv(data_folder() / "mice_phenotypes.csv")
    sex = (traits["GENDER"] == "M").to_numpy(np.int8)
    rows, columns = _thinned(len(traits), 200), _thinned(len(names), 500)
    X = np.column_stack([sex, genotypes[:, columns]])[rows]
    traits = traits[rows].reset_index(drop=True)
    return pd.DataFrame(X, columns=["sex", *names[columns]]), traits, markers[columns]


def rice() -> tuple[varsel.PlinkFile, pd.DataFrame]:
    """The genotypes, and the traits that are measured on a scale, in the same order."""
    genotypes = varsel.open_plink(data_folder() / "rice" / "rice.bed")
    if TOY:
        genotypes = genotypes.filter(
            extract=genotypes.variant_ids[_thinned(genotypes.shape[1], 500)]
        )
    traits = pd.read_csv(data_folder() / "rice" / "traits.txt", sep="\t", dtype={"IID": str})
    traits = traits.set_index("IID").loc[list(genotypes.sample_ids)].drop(columns="FID")
    return genotypes, traits.loc[:, traits.nunique() > 2]


@cache
def rice_panel() -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The genotypes with their gaps filled, the same standardised, and the traits."""
    genotypes, traits = rice()
    G = genotypes.read(range(genotypes.shape[1])).astype(np.float32)
    G = np.where(np.isnan(G), np.nanmean(G, axis=0), G)
    return G, (G - G.mean(axis=0)) / G.std(axis=0), traits


@cache
def geuvadis() -> tuple[pd.DataFrame, pd.DataFrame, pd.Series, pd.DataFrame]:
    """The dosages, with their positions as labels; the expression levels; each gene's start; and
    the covariates. Each table has one row per person."""
    folder = data_folder() / "geuvadis"
    with gzip.open(folder / "genotypes.vcf.gz", "rt") as file:
        header, *records = (line.split("\t", 9) for line in file if not line.startswith("##"))
    calls = np.array([np.frombuffer(record[9].encode(), np.uint8) for record in records])
    dosages = (calls[:, 0::4] != ord("0")).astype(np.int8) + (calls[:, 2::4] != ord("0"))
    people = header[9].split()
    genotypes = pd.DataFrame(dosages.T, people, [int(record[1]) for record in records])
    genes = pd.read_csv(folder / "genes.bed.gz", sep="\t", index_col="gene")
    covariates = pd.read_csv(folder / "covariates.txt.gz", sep=" ", index_col=0)
    return genotypes, genes[people].T, genes["end"], covariates[people].T


@cache
def qtl_study() -> tuple[varsel.PlinkFile, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The genotypes of GEUVADIS, the expression levels, the genes' places, and the covariates."""
    folder = data_folder() / "geuvadis"
    genotypes = varsel.open_vcf(folder / "genotypes.vcf.gz")
    genes, people = (
        pd.read_csv(folder / "genes.bed.gz", sep="\t", index_col="gene"),
        [*genotypes.sample_ids],
    )
    covariates = pd.read_csv(folder / "covariates.txt.gz", sep=" ", index_col=0)[people].T
    return genotypes, genes[people].T, genes[["#chr", "start", "end"]], covariates


def regimes(name: str) -> tuple[pd.DataFrame, pd.Series]:
    """One column and a response. An eruption of Old Faithful is predicted from the row before."""
    table = pd.read_csv(data_folder() / "regimes" / f"{name}.csv")
    if name == "faithful":
        return table[:-1].add_prefix("last "), table["eruptions"].shift(-1)[:-1]
    return table.iloc[:, :1], table.iloc[:, 1]


def uci(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X, y and the test rows of each of the 20 standard splits."""
    with np.load(data_folder() / "uci" / f"{name}.npz") as file:
        rows = slice(capped(len(file["y"]), 150))  # the splits keep their meaning
        return file["X"][rows].astype(float), file["y"][rows].astype(float), file["test"]


@cache
def mouse_markers() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The genotypes, the same standardised, and the chromosomes, with 0 for X."""
    X, _, markers = mice()
    G = X.to_numpy()[:, 1:]
    chromosomes = pd.to_numeric(markers["chromosome"], errors="coerce").fillna(0).to_numpy()
    return G, ((G - G.mean(axis=0)) / G.std(axis=0)).astype(np.float32), chromosomes
