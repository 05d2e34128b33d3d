"""What the pages of a search and of a screen share."""

import os
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from typing import NamedTuple

from varsel._presentation import narrative
from varsel._presentation.pages import phrases
from varsel._presentation.table import Field, Table, html_table, without_blank_fields
from varsel._report import (
    Block,
    Bullets,
    Code,
    Facts,
    Figure,
    Markup,
    Pictures,
    Section,
    write_report,
)
from varsel._results.context import Context

MOST_FINDINGS = 4
"""How many findings of each part get a sentence."""
ALLELES = "A variant's estimate and frequency are those of its first allele."
_METHOD = (
    "Variational Bayes for a regression with a linear model of the mean and another of the log "
    "variance (Nott, Tran and Leng, 2012, Statistics and Computing 22, 497–512)."
)


class Page(NamedTuple):
    """A report, which a client may add notes and facts to before it is written."""

    title: str
    findings: Sequence[Block]
    evidence: Sequence[Block]
    """What stands between the findings and the notes."""
    notes: Sequence[str]
    details: Sequence[Block]
    facts: Mapping[str, Sequence[Block]]
    """What is needed to repeat the analysis."""

    def write(self, path: str | os.PathLike[str]) -> None:
        notes = list(dict.fromkeys(self.notes))
        pointer = f"Please read the note{'s' * (len(notes) > 1)} below before relying on this."
        software = {"Software": [f"varsel {version('varsel')}"], "Method": [_METHOD]}
        sections = [
            Section("Findings", [*self.findings, pointer * bool(notes)]),
            *self.evidence,
            Section("Notes", [Bullets([("", note) for note in notes])]),
            *self.details,
            Section("How to repeat this analysis", [Facts({**self.facts, **software})]),
        ]
        write_report(path, self.title, sections)


def known_facts(context: Context) -> dict[str, Sequence[Block]]:
    """What a result remembers of its call and its data."""
    imputed = f"{phrases.count(context.n_imputed, 'missing value')} took the column's mean."
    return {
        "Call": [Code(str(context.call))] if context.call else [],
        "Rows": [f"{context.n_samples:,.12g} used."],
        "Columns": [
            narrative.columns_read(context).removeprefix("Columns: ")
            + f" {imputed}" * bool(context.n_imputed)
        ],
    }


def figures(pictures: Pictures, captions: Mapping[str, str]) -> list[Figure]:
    return [
        Figure(name, pictures[name], text) for name, text in captions.items() if name in pictures
    ]


def as_block(table: Table) -> Markup:
    return Markup(html_table(table))


def narrowed(table: Table, left_out: Iterable[str] = ()) -> Table:
    """A result's table in fewer columns: one for a variant's place, one for its alleles, and none
    that is empty."""
    fields = dict(table)
    if "chromosome" in fields:
        chromosomes, positions, alleles, others = (
            table[key].values for key in ("chromosome", "position", "allele", "other_allele")
        )
        places = [c and f"{c}:{p:.0f}" for c, p in zip(chromosomes, positions, strict=True)]
        pairs = [a and f"{a}/{b or '?'}" for a, b in zip(alleles, others, strict=True)]
        fields["position"] = Field(places, "position", None)
        fields["allele"] = Field(pairs, "alleles", None)
        fields["frequency"] = table["frequency"]._replace(heading="freq.", style=".2f")
    dropped = {"chromosome", "other_allele", *left_out}
    return without_blank_fields({key: field for key, field in fields.items() if key not in dropped})
