"""The docs agree with the code."""

import re

import pytest

import mpidec
from mpidec.declaring import flag
from mpidec.methods.catalogue import markdown_table
from mpidec.options import FLAGS
from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "data/README.md", ROOT / "topologies/README.md"]


def text(name):
    return (ROOT / "docs" / name).read_text()


def test_the_table_of_methods_is_the_catalogue():
    assert f"\n\n{markdown_table()}\n\n" in text("methods.md")


def test_every_flag_and_public_name_is_documented():
    documented = set(re.findall(r"`(--[a-z0-9-]+)", text("running.md").partition("## Flags")[2]))
    assert documented == set(map(flag, FLAGS)) | {"--list-algorithms"}
    assert [name for name in mpidec.__all__ if not re.search(rf"[`.]{name}\b", text("python.md"))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
