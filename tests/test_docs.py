"""The code in the manual and the examples runs."""

import re
import runpy
import shlex
import tomllib

import pytest
from support import ROOT, model_parts, run

from multiscan.model.draft import Draft
from multiscan.model.guessing import with_placeholders

pytestmark = pytest.mark.slow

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
            assert with_placeholders(Draft.given(tomllib.loads(code)), ["x", "y"]).model
        else:
            for command in re.findall(r"^multiscan (.*)", code.replace("\\\n", ""), re.MULTILINE):
                outcome = run(shlex.split(command, comments=True))
                assert (outcome.code, "Warning" in outcome.err) == (0, False), outcome.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_model_key_is_documented():
    manual = (ROOT / "docs" / "models.md").read_text()
    keys = {key for kind in model_parts() for key in kind.model_fields}
    assert {key for key in keys if not re.search(rf"[`.\[]{key}[`\]]", manual)} == set()


@pytest.mark.parametrize(
    "example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_an_example_tracks_well(example):
    assert runpy.run_path(example)["scores"]["idf1"] > 0.85
