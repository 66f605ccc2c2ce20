"""The Python examples in the docs. A block starts with its file name, and a print says what it shows."""

import re

import pytest

import support
from support import ROOT, execute, python

EXAMPLES = {
    name: code
    for page in sorted(ROOT.glob("docs/*.md"))
    for name, code in re.findall(r"```python\n# (\w+)\.py\n(.*?)```", page.read_text(), re.DOTALL)
}
SLOW = "race", "pipeline", "drop_in", "local_training", "tracking"


SESSIONS = {
    f"{page.stem}-{k}": session
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for k, session in enumerate(re.findall(r"```console\n(.*?)```", page.read_text(), re.DOTALL))
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", SESSIONS)
def test_a_command_prints_what_its_page_shows(name, tmp_path):
    """Up to any dots, and but for the numbers, whose last digits depend on the machine. None prints a warning."""

    def without_numbers(text):
        return " ".join(re.sub(r"\d[\d.]*(e-?\d+)?", "0", text).split())

    for folder in ("data", "topologies"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    lines = SESSIONS[name].splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    job = execute(["bash", "-e", "-c", script], cwd=tmp_path)
    shown = [without_numbers(line.removesuffix("...")) for line in lines if not line.startswith("$ ")]
    assert [line for line in shown if line not in without_numbers(job.out)] == [] and "warning" not in job.err


def test_no_example_is_missed():
    assert len(EXAMPLES) == sum(page.read_text().count("```python") for page in ROOT.glob("docs/*.md")) > 0


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.thorough] * (name in SLOW)) for name in EXAMPLES if name != "dispatch"],
)
def test_an_example_prints_what_it_says(name, tmp_path):
    (tmp_path / f"{name}.py").write_text(code := EXAMPLES[name])
    (tmp_path / "data").symlink_to(ROOT / "data")
    (shown,) = re.findall(r"print\(.*  # (.*)", code)
    assert execute(python(2, f"{name}.py"), cwd=tmp_path).out.strip() == shown
    assert name != "race" or (tmp_path / "race/gap-rounds.png").exists()
    for picture in re.findall(r'savefig\("(.*)"\)', code):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG") and (ROOT / "docs/figures" / picture).exists()


@pytest.mark.thorough
def test_the_dispatch_shows_what_it_prints(tmp_path):
    (tmp_path / "dispatch.py").write_text(code := EXAMPLES["dispatch"])
    (shown,) = re.findall(r"```text\n(.*?)```", (ROOT / "docs/dispatch.md").read_text(), re.DOTALL)
    printed = execute(python(5, "dispatch.py"), cwd=tmp_path).out
    assert [line in printed for line in shown.splitlines()] == [True] * 5 and code.count("\n") <= 30


def test_a_registered_method_runs_from_the_command_line(tmp_path):
    script = EXAMPLES["own_method"].partition("rows = ")[0] + "raise SystemExit(mpidec.main())"
    execute(python(2, "-c", script, "run", "--algorithm", "exact-diffusion", "--l2", 0.01, "--out", tmp_path))
    assert support.summary(tmp_path).items() >= {"algorithm": "exact-diffusion", "status": "converged"}.items()


def test_the_walk_from_three_sites_shows_what_it_prints(tmp_path):
    blocks = re.findall(r"```(sh|text)\n(.*?)```", (ROOT / "docs/three-sites.md").read_text(), re.DOTALL)
    parts = [code for where in ("# on one machine", "# at any site") for _, code in blocks if code.startswith(where)]
    script = "".join(parts).replace(" --oversubscribe", "")  # which MPICH lacks
    (tmp_path / "data").symlink_to(ROOT / "data")
    printed = execute(["bash", "-e", "-o", "pipefail", "-c", script], cwd=tmp_path).out
    assert [text in printed for kind, text in blocks if kind == "text"] == [True, True]
    assert (tmp_path / "runs/study/coefficients.png").exists()
