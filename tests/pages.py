"""What the tests of reports share."""

import re
from functools import cache
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from bed_reader import to_bed

from varsel._drawing.canvas import as_png
from varsel._presentation import figures


@pytest.fixture
def blank_figures(tmp_path, monkeypatch):
    """Work in an empty folder, and put one picture of the usual size in place of every figure,
    since drawing takes most of a report's time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "as_png", lambda *_, **__: _blank())


@cache
def _blank():
    return as_png(lambda ax: None)


def sections(file):
    """The text under each heading of a page, in order."""
    page = Path(file).read_text("utf-8")
    page = re.sub(r"<[^>]*>", " ", re.sub(r"</?strong>", "", re.sub("</?h2>", "\0", page)))
    pieces = [" ".join(unescape(piece).split()) for piece in page.split("\0")[1:]]
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


def write_genome(rng, prefix="v", chromosome="{}"):
    """The calls of g.bed: three chromosomes of 100 variants, 0.1 Mb apart. Variants 120 to 129,
    which lie from 2.1 to 3 Mb on the second, are nearly copies."""
    calls = rng.binomial(2, 0.4, (300, 300))
    calls[:, 121:130] = np.where(rng.random((300, 9)) < 0.005, 1, calls[:, [120]])
    properties = {
        "sid": [f"{prefix}{j}" for j in range(300)],
        "chromosome": [chromosome.format(1 + j // 100) for j in range(300)],
        "bp_position": 100_000 * (1 + np.arange(300) % 100),
        "allele_1": ["T"] * 300,
        "allele_2": ["C"] * 300,
        "iid": [f"s{k}" for k in range(300)],
    }
    to_bed("g.bed", calls, properties)
    return calls
