"""What earlier releases wrote on three ranks, or left when they were killed, goes on to the same optimum."""

import json
import tarfile
from pathlib import Path

import pytest

import support

ARCHIVES = sorted(Path(__file__).parent.glob("ranks-*.tar.xz"))

RESUME = """
import json, sys
from pathlib import Path
from mpidec import compare
from mpidec import fit
from mpidec import run
sys.path.append(sys.argv[1])
from archived_scripts import SCRIPTS_ON_RANKS

commands = json.loads(Path("commands.json").read_text())
for name, words in (commands["stopped"] | commands["converged"] | commands["killed"]).items():
    for _ in range(2):  # the second finds a folder of this release
        assert {"run": run, "fit": fit}[words[0]].main([*words[1:], "--out", name, "--resume", "--quiet"]) == 0, name
assert compare.main([*commands["compare"][1:], "--out", "comparison", "--resume", "--quiet"]) == 0
for name in commands["scripts"]:
    SCRIPTS_ON_RANKS[name](out=f"scripts/{name}", resume=True)
"""


def rows_of(folder):
    """Of a killed run, the trace may go beyond the checkpoint that all ranks hold."""
    last = int(support.checkpoints(folder, 2)[0].stem.partition("-")[2])
    return [row for row in support.trace(folder) if int(row["iteration"]) < last]


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_runs_resume_with_their_settings_and_traces(archive, tmp_path):
    with tarfile.open(archive) as opened:
        opened.extractall(tmp_path, filter="data")
    commands = json.loads((tmp_path / "commands.json").read_text())
    folders = {name: tmp_path / name for kind in ("stopped", "converged", "killed") for name in commands[kind]}
    folders |= {name: tmp_path / "scripts" / name for name in commands["scripts"]}
    traces = {name: rows_of(folder) for name, folder in folders.items()}
    records = {name: json.loads((folder / "run.json").read_text()) for name, folder in folders.items()}
    tables = {name: (folders[name] / "coefficients.csv").read_text() for name in commands["converged"]}

    support.execute(support.python(commands["ranks"], "-c", RESUME, support.ROOT / "tests"), cwd=tmp_path, seconds=240)

    for name, folder in folders.items():
        summary = support.summary(folder)
        assert summary["status"] == "converged", name
        assert summary["objective"] == pytest.approx(commands["optima"][name], rel=3 * summary["tol"], abs=1e-7), name
        assert all(summary[key] == records[name][key] for key in ("problem", "algorithm", "rows", "features")), name
        assert support.trace(folder)[: len(traces[name])] == traces[name], name
        assert (folder / "checkpoints/rank-00002").stat().st_mode & 0o077 == 0, name
    assert tables == {name: (folders[name] / "coefficients.csv").read_text() for name in tables}
    assert {support.summary(tmp_path / "comparison" / name)["status"] for name in ("nids", "ssda")} == {"converged"}
