"""Nothing in a report runs off the page or prints over something else, whatever the names."""

import json
import os
import re
import subprocess
from html import escape, unescape
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Annotation, Text

import varsel
from tests.pages import blank_figures, write_genome  # noqa: F401
from tests.programs import program
from tests.test_cli_support import run
from varsel._presentation.figures import selection_pictures
from varsel._presentation.screen_figures import screen_pictures
from varsel._results.assessment import Observations

LONG = "ENSG00000172404.4_WIDE_MAMMALIAN_HOMOLOGUE_W"
MARKUP = "<script>document.title='run'</script><b>&"
# A page forbids scripts, so this one measures it from outside, with everything unfolded.
MEASURE = """<script>onload = () => {
  const found = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument, all = [...page.querySelectorAll("html, body, body *")];
    page.querySelectorAll("details").forEach(folded => folded.open = true);
    const overflows = own => own.getBoundingClientRect().right > page.documentElement.clientWidth
      || own.clientWidth && own.scrollWidth > own.clientWidth + 1;
    const lines = cell => {
      const range = page.createRange();
      range.selectNodeContents(cell);
      return range.getClientRects().length;
    };
    const words = all.filter(own => own.tagName == "TD" && /^\\S{1,12}$/.test(own.textContent));
    found[frame.name] = {
      width: frame.contentWindow.innerWidth, title: page.title, tags: all.map(own => own.tagName),
      overflowing: all.filter(overflows).map(own => own.tagName),
      broken: words.filter(cell => lines(cell) > 1).map(cell => cell.textContent),
    };
  }
  document.body.textContent = JSON.stringify(found);
}</script>"""


def measured(files, widths):
    frames = (
        f'<iframe name="{file} {width}" width="{width}" height="900" '
        f'srcdoc="{escape(Path(file).read_text("utf-8"))}"></iframe>'
        for file in files
        for width in widths
    )
    wrapper = Path("wrapper.html").resolve()
    wrapper.write_text(f'<meta charset="utf-8">{MEASURE}{"".join(frames)}', "utf-8")
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    command = [program("chromium"), *flags.split(), "--user-data-dir=profile", wrapper.as_uri()]
    # Chromium hangs under the run time that .ci/sanitize preloads.
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    done = subprocess.run(command, capture_output=True, check=True, timeout=120, env=plain)
    shown = done.stdout.decode()
    return json.loads(unescape(re.search("<body>(.*)</body>", shown, re.S)[1]))


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_nothing_overflows_in_a_browser_and_names_stay_text(rng):
    calls, target = write_genome(rng, f"22_41256802_{LONG}", "scaffold_{}_random"), LONG + MARKUP
    table = pd.DataFrame(rng.normal(size=(300, 53)), columns=[f"{LONG}{k}" for k in range(53)])
    table[target] = 2 * calls[:, 120] + np.exp(calls[:, 250] / 1.5) * rng.normal(size=300) / 2
    table.insert(0, "IID", [f"s{k}" for k in range(300)])
    table.to_csv(pheno := 3 * LONG + ".csv", index=False)
    for command in ("select", "screen"):
        flags = f"--pheno {pheno} --covar {pheno} --target {target} --report {command}.html"
        run(f"{command} g.bed --noise normal --background false {flags}")
    assert "proxies</th>" in Path("select.html").read_text("utf-8")
    pages = measured(["select.html", "screen.html"], [800, 1280])
    assert sorted(page["width"] for page in pages.values()) == [800, 800, 1280, 1280]
    for name, page in pages.items():
        assert (page["overflowing"], page["broken"]) == ([], []), name
        assert page["title"].endswith(target)
        assert {"TABLE", "IMG", "PRE"} <= set(page["tags"])
        assert not {"SCRIPT", "B"} & set(page["tags"])


def collisions(picture, monkeypatch):
    """The texts of a figure that overlap or leave it, and all its texts."""
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    picture()
    FigureCanvasAgg(figure := drawn[0]).draw()
    texts = []
    for ax in figure.axes:
        low, high = ax.get_xlim()
        ticks = (own for own in ax.get_xticklabels() if low <= own.get_position()[0] <= high)
        texts += [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts, *ticks]
    texts = [text for text in texts if text.get_text()]
    boxes = [(text.get_text(), Text.get_window_extent(text).padded(-0.5)) for text in texts]
    found = [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]
    found += [name for name, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    return found, texts


def test_the_titles_and_levels_of_the_effects_do_not_overprint(rng, monkeypatch):
    X = pd.DataFrame(rng.normal(size=(200, 4)), columns=[f"{LONG}{k}" for k in range(4)])
    level = rng.integers(7, size=200)
    y = X.sum(axis=1) + level + rng.normal(size=200)
    X[LONG] = [f"{LONG}{k}" for k in level]
    pictures = selection_pictures(varsel.select(X, y), Observations(X, y))
    found, texts = collisions(pictures["effects"], monkeypatch)
    assert found == []
    assert sum(text.get_text().startswith("Effect of") for text in texts) == 5


@pytest.mark.parametrize(("prefix", "least"), [("v", 6), (LONG, 2)])
def test_the_names_of_peaks_do_not_overprint(prefix, least, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calls = write_genome(rng, prefix)
    y = pd.Series(calls[:, 0:90:15].sum(axis=1) + rng.normal(size=300) / 10, name=3 * LONG)
    pictures = screen_pictures(varsel.screen(varsel.open_plink("g.bed"), y))
    found, texts = collisions(pictures["manhattan"], monkeypatch)
    assert found == []
    assert sum(isinstance(text, Annotation) for text in texts) >= least
