"""From the file of --kinship to the library's `random`, matched to the samples by ID."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from varsel._cli.wording import is_given, say
from varsel._formats.dataset import Dataset
from varsel._formats.kinships import KinshipFile, read_kinship
from varsel._inputs.covariance import LabelledMatrix, submatrix
from varsel._inputs.labels import ABSENT, SampleIds
from varsel._inputs.sample_ids import find_ids, ids_from
from varsel._messages import counted, listing, quoted
from varsel._types import Flags, Indices

KINSHIP = "kinship"
"""The kinship's name in `random`."""


def _read(path: Path, dataset: Dataset) -> tuple[KinshipFile, list[SampleIds]]:
    """The file, and the IDs that the samples may go by. The numbers that pandas writes by default
    are IDs only if the samples have them as theirs."""
    kinship, offered = read_kinship(path), dataset.possible_ids()
    if kinship.is_numbered:
        numbers = ids_from(range(kinship.values.shape[0]))
        if any(ABSENT not in find_ids(ids, numbers) for ids in offered):
            say("note", f"The numbers of the rows of {kinship.path} are taken for sample IDs.")
            kinship = kinship._replace(ids=numbers)
    return kinship, offered


def _best_match(kinship: KinshipFile, offered: Sequence[SampleIds]) -> tuple[SampleIds, Indices]:
    """Of the dataset's `offered` IDs, those that the file has most of, and their places in it."""
    assert kinship.ids is not None
    matches = [(ids, find_ids(ids, kinship.ids)) for ids in offered]
    ids, places = min(matches, key=lambda match: np.count_nonzero(match[1] == ABSENT))
    if (places == ABSENT).all():
        raise ValueError(
            f"No ID of {kinship.path}, which has {listing(kinship.ids.individuals[:2])}, ..., is "
            f"among the samples, which are {listing(ids.individuals[:2])}, ... Correct the IDs."
            + " If they are in another column, name it with --id."
            * (not is_given("--id"))
        )
    return ids, places


def training_kinship(path: Path, dataset: Dataset) -> tuple[LabelledMatrix, Flags]:
    """The matrix with a row for each sample, and which samples the file has."""
    kinship, offered = _read(path, dataset)
    ids: SampleIds | None
    if kinship.ids and offered:
        ids, places = _best_match(kinship, offered)
    else:
        ids, places = kinship.ids or next(iter(offered), None), dataset.positions
        if kinship.values.shape[0] != dataset.n_distinct:
            remedy = "Give it a row and a column for each, in their order, or give it their IDs."
            if kinship.ids:
                remedy = "Name the column of their IDs with --id."
            raise ValueError(
                f"{kinship.path} has the shape {kinship.values.shape}, but there are "
                f"{dataset.n_distinct} samples. {remedy}"
            )
        if kinship.ids:
            say("note", f"The samples have no IDs, so {kinship.path} is matched by position.")
    is_known = places != ABSENT
    if absent := np.count_nonzero(dataset.is_matched & ~is_known):
        say("note", f"Left out {counted(int(absent), 'sample')} not in {kinship.path}.")
    return LabelledMatrix(submatrix(kinship.values, places, places), ids, ids), is_known


def new_kinship(path: Path, dataset: Dataset, samples: Indices) -> LabelledMatrix:
    """The file's matrix, with the IDs by which some new samples are found in it."""
    kinship, offered = _read(path, dataset)
    if kinship.ids is None:
        raise ValueError(
            f"{kinship.path} has no IDs, by which the training samples and the new ones are found "
            "in it. Give it a header, a first column of IDs, or a .id file."
        )
    if not offered:
        raise ValueError(
            f"The new rows have no IDs to find in {kinship.path}. Name them with --id."
        )
    ids, places = _best_match(kinship, offered)
    for sample in (absent := samples[places[samples] == ABSENT])[:1]:
        raise ValueError(
            f"{kinship.path} lacks {counted(len(absent), 'new sample')}, such as "
            f"{quoted(ids.individuals[sample])}. Give one over the training and the new samples."
        )
    wanted = SampleIds(*(tuple(texts[place] for place in places[samples]) for texts in kinship.ids))
    return LabelledMatrix(kinship.values, kinship.ids, kinship.ids, wanted)
