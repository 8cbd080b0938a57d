"""The docs' links lead somewhere, and their examples run."""

import re

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        goal = page.parent / path if path else page
        assert goal.exists(), path
        assert not anchor or anchor in anchors(goal), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def example_names(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text, names = (ROOT / "docs" / page).read_text(encoding="utf-8"), {}
    exec(re.search(r"(?s)```python\n(.*?)```", text)[1], names)
    return names


def test_the_component_example(monkeypatch):
    names = example_names("core.md", monkeypatch)
    assert names["symbols"].shape == (8, 2)
    assert "module my_equalizer(" in names["text"]


def test_the_closed_loop_example(monkeypatch):
    names = example_names("verification.md", monkeypatch)
    assert names["design"].predicted_evm_db < names["run"].evm_db(200) < -20
