"""The reports of --report: a result's page, with what the command said and how to repeat it."""

import shlex
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from varsel import VarselWarning
from varsel._cli.files import identity, input_files
from varsel._cli.outputs import PLACEHOLDER, target_paths
from varsel._cli.reporting import leading_targets
from varsel._cli.training import LISTED_TARGETS, Training
from varsel._cli.wording import Remark, worded
from varsel._formats.unpacking import STANDARD_INPUT
from varsel._presentation.overview import Overview, tested_kinds
from varsel._presentation.pages.common import Page, as_block
from varsel._presentation.table import Field
from varsel._report import Block, Code, Explanation, Section

_SHOWN_DIGITS = 16
_LEADS = (
    "A target's lead is its most probable or most significant variant. With --overview, varsel "
    "writes such a row for every target."
)


def _identity(path: Path) -> tuple[str, str, str]:
    """A file's name, size and checksum. A stream has only a name."""
    size, digest, is_whole = identity(path)
    if size is None:
        return "standard input" if path == STANDARD_INPUT else str(path), "", ""
    return str(path), f"{size:,}", digest[:_SHOWN_DIGITS] + " (first MiB)" * (not is_whole)


def _span(counts: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{end:,}" for end in (counts.min(), counts.max())))


def _rows(data: Training, target: str) -> str:
    is_used, is_absent = data.response(target)[1] > 0, data.targets[target].isna().to_numpy()
    causes = {
        f"with no value for {target}": np.count_nonzero(is_absent),
        "with a weight of 0, or for a reason under Reading": np.count_nonzero(
            ~is_used & ~is_absent
        ),
    }
    left_out = " and ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
    return f"{is_used.sum():,} of {len(is_used):,} used. Left out: {left_out or 'none'}."


@dataclass(frozen=True, eq=False)
class Pages:
    """The HTML reports of one command. A study with windows has one page for all its targets,
    unless the name asks for one each."""

    arguments: Namespace
    data: Training
    reading: Sequence[Remark]
    """What was said while the files were read."""
    advice: Sequence[str] = ()
    """Notes on the analysis that the command line makes itself."""

    @cached_property
    def study_path(self) -> Path | None:
        path = self.arguments.report
        return path if self.data.is_study and PLACEHOLDER not in str(path) else None

    @cached_property
    def paths(self) -> dict[str, Path]:
        """The file of each target's report."""
        pattern = None if self.study_path else self.arguments.report
        return target_paths(pattern, self.data.study_targets, "--report")

    @cached_property
    def _origin(self) -> Mapping[str, Sequence[Block]]:
        files = dict.fromkeys(input_files(self.arguments))
        names, sizes, digests = zip(*map(_identity, files), strict=True)
        table = {
            "name": Field(names, "file", None),
            "size": Field(sizes, "bytes", ""),
            "digest": Field(digests, "SHA-256 begins with", None),
        }
        command = shlex.join(["varsel", *self.arguments.words])
        return {"Command": [Code(command)], "Input": [as_block(table)]}

    def _write(self, page: Page, path: Path, warnings: Sequence[VarselWarning]) -> None:
        read = {
            kind: [remark.text for remark in self.reading if remark.kind == kind]
            for kind in ("note", "warning")
        }
        facts = {**self._origin, "Reading": read["note"], **page.facts, "Call": []}
        notes = [
            *read["warning"],
            *worded(warnings, self.data.dataset.place),
            *page.notes,
            *self.advice,
        ]
        page._replace(notes=notes, facts=facts).write(path)

    def write(self, target: str, page: Page, warnings: Sequence[VarselWarning]) -> None:
        page = page._replace(facts={**page.facts, "Rows": [_rows(self.data, target)]})
        self._write(page, self.paths[target], warnings)

    def write_study(self, overview: Overview, warnings: Sequence[VarselWarning]) -> None:
        """The one page on all the targets, if that is what was asked for."""
        if (path := self.study_path) is None:
            return
        frame, sentences, sections = overview.to_frame(), [], []
        tested = frame[frame["error"].isna()]
        for part in tested_kinds(frame):
            top = getattr(self.arguments, "top", LISTED_TARGETS)
            found, tables = leading_targets(tested, part, top)
            sentences.append(f"For the {part}, the analysis found {found}.")
            blocks: list[Block] = [*map(as_block, tables), *[Explanation(_LEADS)] * len(tables)]
            sections.append(Section(f"The leading targets for the {part}", blocks))
        opening = (
            f"Of {len(frame):,} targets, {len(tested):,} were analysed, each with the "
            f"{_span(tested['n_candidates'])} variants within {self.arguments.window:,} base pairs."
        )
        counts = self.data.targets[self.data.weights > 0].count()
        facts = {"Rows": [f"{_span(counts)} of {len(self.data.weights):,} used for each target."]}
        page = Page("Effects of nearby variants", [opening, *sentences], sections, [], [], facts)
        self._write(page, path, warnings)
