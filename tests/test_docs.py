"""The code in the manual and the examples runs."""

import re
import runpy
import shlex
import tomllib

import pytest
from support import ROOT, run

import multiscan
from multiscan.fitting.start import as_lists, with_placeholders
from multiscan.model.base import Part

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(python|sh|toml)\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_code_in_a_page_runs(page, swarm_files):
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            given = as_lists(tomllib.loads(code))
            given["sensor"] = given["sensor"] or [{}]
            multiscan.Model.model_validate(with_placeholders(given, ["x", "y"]))
        else:
            for command in re.findall(r"^multiscan (.*)", code.replace("\\\n", ""), re.MULTILINE):
                outcome = run(shlex.split(command, comments=True))
                assert (outcome.code, "Warning" in outcome.err) == (0, False), outcome.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_model_key_is_documented():
    manual, kinds, keys = (ROOT / "docs" / "models.md").read_text(), [Part], set()
    for kind in kinds:
        kinds += kind.__subclasses__()
        keys |= set(kind.model_fields)
    assert {key for key in keys if not re.search(rf"[`.\[]{key}[`\]]", manual)} == set()


@pytest.mark.parametrize(
    "example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_an_example_tracks_well(example):
    assert runpy.run_path(example)["scores"]["idf1"] > 0.85
