"""The docs agree with the code."""

import re

import pytest

from mpidec.common.declaring import flag
from mpidec.options import FLAGS
from support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "data/README.md", ROOT / "topologies/README.md"])


def test_the_flags_that_the_manual_names_exist():
    source = "".join(path.read_text() for path in [*ROOT.glob("mpidec/*.py"), ROOT / "mpidec/frontend/cli.py"])
    known = {*map(flag, FLAGS), *re.findall(r'"(--[a-z-]+)"', source), "--max-"}
    of_others = {
        "--bind-to",
        "--oversubscribe",
        "--allow-run-as-root",
        "--ntasks",
        "--nodes",
        "--ntasks-per-node",
        "--mem",
    }
    of_others |= {"--cpus-per-task", "--map-by"}
    named = {name for page in PAGES for name in re.findall(r"`(--[a-z0-9-]+)", page.read_text())}
    assert named - known - of_others == set() and named >= set(map(flag, FLAGS))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
