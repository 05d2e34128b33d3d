"""The manual's examples run, and its reference is complete. Sphinx checks the links of the site."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib
import pytest

import varcore
import varsel
from tests.marks import slow_except
from tests.shown_output import filled_lines, output_matches
from tests.surface import surface

ROOT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks_of(language):
    """Each page's code in a language, for the pages that have any."""
    found = ((p, re.findall(rf"```{language}\n(.*?)```", text, re.S)) for p, text in PAGES.items())
    return {page.relative_to(ROOT).as_posix(): blocks for page, blocks in found if blocks}


EXAMPLES, SESSIONS = blocks_of("python"), blocks_of("pycon")


class _Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return output_matches(filled_lines(want), filled_lines(got))


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", slow_except(EXAMPLES, "docs/cli.md", "docs/genotypes.md"))
def test_the_examples_run(page, capsys):
    exec("\n".join(EXAMPLES[page]), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", slow_except(SESSIONS, "README.md", "docs/tutorial.md"))
def test_the_sessions_print_what_is_shown(page, request):
    text = "".join(SESSIONS[page])
    for name in ("welding.csv", "yeast/two_media.npz"):
        if Path(name).name in text:
            source = request.getfixturevalue("real_data").data_folder() / name
            Path(source.name).write_bytes(source.read_bytes())
    # To doctest, an empty line would end the output.
    session = doctest.DocTestParser().get_doctest(text.replace("\n\n", "\n"), {}, page, None, None)
    report = []
    outcome = doctest.DocTestRunner(_Checker(), verbose=False).run(session, out=report.append)
    assert (outcome.failed, outcome.attempted > 0) == (0, True), "".join(report)


def test_the_first_example_finds_the_truth_and_has_no_note(capsys):
    selection = runpy.run_path(str(ROOT / "examples" / "first.py"))["selection"]
    assert (selection.mean_names, selection.variance_names) == (["x1", "x2"], ["x3"])
    assert not selection.notes
    assert "Log variance" in capsys.readouterr().out


def test_the_links_of_the_readme_lead_somewhere():
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[ROOT / "README.md"]):
        titles = re.findall(r"^#+ (.*)", (ROOT / target).read_text("utf-8"), re.M)
        assert anchor in ["", *(re.sub(",? ", "-", title.lower()) for title in titles)]


def test_the_reference_has_everything_public():
    listed = set(re.findall(r"^   (\w+)$", PAGES[ROOT / "docs" / "api.md"], re.M))
    extras = {"HeteroscedasticRegressor", "log_density_scorer"}
    assert listed == {*varsel.__all__, *varsel.plot.__all__, *varcore.__all__, *extras}


def test_every_flag_is_described():
    flags = {flag for item in surface() for flag in re.findall(r" (--[a-z-]+)", item)}
    described = set(re.findall(r"--[a-z-]+", PAGES[ROOT / "docs" / "cli.md"]))
    assert len(flags) > 50
    assert flags - described == {"--help", "--version"}
