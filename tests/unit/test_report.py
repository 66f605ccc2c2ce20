import json
import os
import shutil
import xml.etree.ElementTree as ElementTree

import numpy as np
import pandas as pd
import pytest

import mpidec
import reference
import support
from in_process import run_files
from mpidec import fit, report
from mpidec.reporting import figures, runs

HOSTILE = "<img src=x onerror=alert(1)> $\\nope{$ &amp;"
METHODS = ["extra", "nids", "diging", "vr-extra", "dsa", "acc-vr-extra"]
METHODS += ["apapc", "gt-saga", "gt-svrg", "pmgt-saga", "pstm", "ssda"]
# Loads the report in a frame, and writes what the browser made of it into its own title.
PROBE = """<iframe src="report.html" width="400" onload="const page = this.contentDocument;
document.title = JSON.stringify({
images: [...page.images].map(image => image.naturalWidth), text: page.body.innerText, scripts: page.scripts.length,
overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth})"></iframe>"""


@pytest.fixture(scope="module")
def twelve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("twelve")
    data = reference.write_libsvm(folder / HOSTILE, *reference.problem())
    (graph := folder / f"{HOSTILE}.edges").write_text(f'"{HOSTILE}" "{HOSTILE}"\n')
    for name in METHODS:
        run_files(data=data, topology=graph, l2=0.1, algorithm=name, log_every=5, out=folder / name)
    assert report.main([str(folder), "--comm-cost", "250"]) == 0
    return folder


def test_the_figures(twelve):
    for name in ("gap-passes", "gap-rounds", "gap-seconds", "gap-cost", "consensus", "graph"):
        assert (twelve / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert ElementTree.parse(twelve / f"{name}.svg").getroot().tag.endswith("svg")
    assert "250 × rounds" in (twelve / "report.html").read_text()
    styles = [figures.line_style(k) for k in range(12)]
    assert len({(style["linestyle"], style["marker"]) for style in styles}) == 12


def test_gaps_are_measured_from_a_certified_optimum(twelve):
    best, _ = reference.optimum(*reference.problem(), l2=0.1)
    for series in runs.load([twelve]):
        (run,) = series.runs
        assert run.optimum.certified and best - 1e-8 < run.optimum.lower <= best + 1e-15


def seen_in_a_browser(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser and not os.environ.get("MPIDEC_NEEDS_BROWSER"):
        pytest.skip("no Chromium on the PATH")
    shutil.copy(folder / "report.html", tmp_path)  # alone, so it must be self-contained
    (tmp_path / "probe.html").write_text(PROBE)
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-sync"]
    flags += ["disable-component-update", "allow-file-access-from-files", f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND", "dump-dom", *["no-sandbox"] * (os.geteuid() == 0)]
    page = support.execute([browser, *(f"--{flag}" for flag in flags), (tmp_path / "probe.html").as_uri()]).out
    return json.loads(ElementTree.fromstring(page[page.index("<title>") : page.index("</title>") + 8]).text)


@pytest.mark.parametrize(
    ("flags", "last"),
    [(["--cv", "3"], "roc"), pytest.param(["--target", "0", "--l2", "0"], "residuals", marks=pytest.mark.thorough)],
)
def test_the_report_of_a_fit_in_a_browser(flags, last, tmp_path):
    data, out = str(support.ROOT / "data/breast-cancer.csv"), tmp_path / "fit"
    assert fit.main(["--data", data, "--test-data", data, "--out", str(out), *flags]) == report.main([str(out)]) == 0
    seen = seen_in_a_browser(out, tmp_path)
    assert min(seen["images"]) > 300 and seen["overflow"] == 0 and f"{last}.png" in seen["text"]
    assert ("cv.png" if "--cv" in flags else "with 95% intervals") in seen["text"]
    found = support.summary(out)["diagnostics"][last]
    assert (
        sum(found[0]["positives"] + found[0]["negatives"]) if last == "roc" else sum(map(sum, found["counts"]))
    ) == 569


def test_a_fit_shows_its_model_first(tmp_path, capsys):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(200, 35)), columns=[HOSTILE, *(f"c{k}" for k in range(34))])
    frame.assign(twin=frame.c0, y=9 * frame[HOSTILE] + random.normal(size=200)).to_csv(tmp_path / "t.csv", index=False)
    assert fit.main(["--data", str(tmp_path / "t.csv"), "--l2", "0", "--out", str(out := tmp_path / "fit")]) == 0
    printed, term = capsys.readouterr(), pd.read_csv(out / "coefficients.csv").iloc[1]
    table = printed.out.partition("the 30 largest of the 37")[2].strip().splitlines()[2:]
    assert len(table) == 31 and f"{term.std_error:#.4g}" in table[2] and "aliased" in printed.err
    assert report.main([str(out)]) == 0
    seen = seen_in_a_browser(out, tmp_path)
    parts = (
        "aliased",
        "std. error",
        HOSTILE,
        f"{term.ci_low:#.4g} to",
        "coefficients.png",
        "Convergence",
        "gap-rounds.png",
    )
    places = [seen["text"].index(part) for part in parts]
    assert places == sorted(places) and seen["scripts"] == seen["overflow"] == 0 and min(seen["images"]) > 300


def test_the_page_in_a_browser(twelve, tmp_path):
    seen = seen_in_a_browser(twelve, tmp_path)
    assert len(seen["images"]) == 6 and min(seen["images"]) > 300 and seen["scripts"] == seen["overflow"] == 0
    assert all(name in seen["text"] for name in [*METHODS, HOSTILE, "κc"])


@pytest.mark.parametrize("kept", [0, 2])
def test_a_run_that_is_still_going(kept, twelve, tmp_path):
    shutil.copy(twelve / "extra/run.json", tmp_path)
    lines = (twelve / "extra/trace.csv").read_text().splitlines(keepends=True)
    (tmp_path / "trace.csv").write_text("".join(lines[: 1 + kept]) + "15,15,36")
    assert report.main([str(tmp_path)]) == 0 and "unfinished" in (tmp_path / "report.html").read_text()
    assert len(runs.load([tmp_path])[0].runs[0].gap) == kept


def test_runs_of_different_problems_keep_their_own_optimum(tmp_path):
    rows, labels = reference.problem()
    for name, given in (("a", labels), ("b", np.roll(labels, 40))):
        run_files(data=reference.write_libsvm(tmp_path / "rows", rows, given), out=tmp_path / name)
    first, second = runs.load([tmp_path / "a", tmp_path / "b"])
    assert (first.label, second.label) == ("acc-vr-extra (a)", "acc-vr-extra (b)")
    assert first.runs[0].gap[-1] < 1e-8 > second.runs[0].gap[-1] and first.runs[0].optimum != second.runs[0].optimum


def test_a_folder_without_runs(tmp_path, capsys):
    assert report.main([str(tmp_path)]) == 2 and "holds no run" in capsys.readouterr().err


@pytest.mark.parametrize("features", [3, 1100])
def test_a_run_cut_short_never_meets_its_target(features, tmp_path, monkeypatch):
    from mpidec.reporting import runs, table

    monkeypatch.setattr("mpidec.common.costs.most_dense", lambda shard: 1000)
    rows = np.random.default_rng(0).standard_normal((1200, features)) * np.geomspace(1, 0.03, features)
    targets = rows @ np.geomspace(1, 30, features) + np.cos(np.arange(1200))
    result = mpidec.solve(rows, targets, loss="squared", l2=0, algorithm="extra", max_iter=30, out=tmp_path)
    ((_, _, rounds, *_, gap),) = table.rows(runs.load([tmp_path]))
    true = result.objective - np.linalg.lstsq(rows, targets)[1][0] / 2400
    assert rounds == "-" and (gap == "unknown" if features > 1000 else float(gap) == pytest.approx(true, rel=0.06))


def test_seeds_become_a_median_with_a_band():
    curves = [(np.array([0, 10.0 * k]), np.array([1, 1e-6])) for k in (1, 2, 3)] + [(np.zeros(1), np.full(1, np.nan))]
    x, (least, median, most) = figures.over_seeds(curves)
    assert x.tolist() == [0, 10, 20, 30]
    np.testing.assert_allclose(
        [least, median, most], [[1, 1e-6, 1e-6, 1e-6], [1, 1e-3, 1e-6, 1e-6], [1, 1e-2, 1e-4, 1e-6]]
    )


@pytest.mark.parametrize("flags", [pytest.param([], marks=pytest.mark.thorough), ["--pdf", "--log-x"]])
def test_pdfs_and_logarithmic_axes_are_asked_for(flags, tmp_path, monkeypatch):
    drawn, render = {}, figures._render
    with monkeypatch.context() as patch:
        patch.setattr(figures, "draw", lambda *given: [])  # the comparison's own report would only take time
        options = {"l2": 0.1, "batch_size": 1, "repeats": 3, "out": tmp_path / "race"}
        mpidec.solve(*reference.problem(), algorithms=["vr-extra", "gt-saga"], **options)
    monkeypatch.setattr(figures, "_render", lambda *given: drawn.update({given[0]: given[2]}) or render(*given))
    assert report.main([str(tmp_path / "race"), *flags]) == 0
    (plot,) = drawn["gap-rounds"].axes
    assert (len(plot.lines), len(plot.collections), plot.get_xscale()) == (2, 2, "log" if flags else "linear")
    pdfs = {path.stem for path in tmp_path.glob("race/*.pdf") if path.read_bytes().startswith(b"%PDF")}
    assert pdfs == (set(drawn) if flags else set())
