"""Tables as people type them. Each must give the model of its clean twin, or a refusal that names the true cause."""

import json

import numpy as np
import pandas as pd
import pytest

from in_process import WORLD
from mpidec import run

COUNT = 60


def clean_table():
    random = np.random.default_rng(21)
    frame = pd.DataFrame({"a": random.uniform(900, 1400, COUNT).round(), "b": random.uniform(1, 30, COUNT).round(1)})
    return frame.assign(y=(frame.a + 9 * frame.b + random.normal(0, 40, COUNT)).round())


def least_squares(frame):
    rows = np.column_stack([np.ones(len(frame)), frame.drop(columns="y").astype(float)])
    return np.linalg.lstsq(rows, frame.y.astype(float), rcond=None)[0]


def share(frame, rank):
    return frame.iloc[rank :: WORLD.size]


@pytest.mark.parametrize(
    ("code", "flags"),
    [
        (".", ()),
        ("—", ()),
        (".b", ()),
        ("n.a.", ()),
        ("-999.0", ("--na-values", "-999,-99")),
        ("ask", ("--na-values", "ASK")),
    ],
)
def test_a_missing_code_is_a_missing_cell_in_training_and_predicting(code, flags, fits):
    frame, gaps = clean_table(), np.arange(COUNT) % 4 == 0
    typed = frame.assign(b=frame.b.astype(str).mask(gaps, code))
    fits.said(typed, *flags)
    assert fits.terms().to_numpy() == pytest.approx(least_squares(frame[~gaps]), rel=1e-7)
    assert np.isnan(fits.predictions(typed)).tolist() == gaps.tolist()
    said = fits.said(typed, *flags, "--missing", "fill")
    filled = frame.assign(b=frame.b.mask(gaps, frame.b[~gaps].mean()), gap=gaps)
    assert fits.terms().to_numpy() == pytest.approx(right := least_squares(filled), rel=1e-7)
    assert flags or "is taken as missing; --categorical b" in said
    assert fits.predictions(typed) == pytest.approx(right[0] + filled.drop(columns="y").astype(float) @ right[1:])


def test_a_code_that_is_not_known_is_refused_with_the_flag_that_names_it(fits):
    frame = clean_table()
    typed = frame.assign(b=frame.b.astype(str).mask(frame.index % 3 == 0, "refused"))
    assert "pass --na-values refused if" in fits.said(typed, code=2)
    assert "--na-values" in fits.said(typed[["a", "y", "b"]], code=2)
    assert "pass --na-values . if" in fits.said(typed.replace("refused", "."), "--loss", "squared", command=run, code=2)
    fits.said(typed, "--loss", "squared", "--na-values", "refused", "--missing", "drop-rows", command=run)
    assert json.loads((fits.folder / "run/summary.json").read_text())["rows"] == 40


def test_a_dash_among_signs_is_a_class_and_a_dot_among_classes_is_none(fits):
    frame = clean_table()[["a", "b"]]
    assert "has 3 classes" in fits.said(frame.assign(y=["+", "-", "0"] * 20), "--l2", 1)
    said = fits.said(frame.assign(y=["yes", "no", ".", "no"] * 15), "--l2", 1)
    assert "has two values" in said and "15 rows with no label" in said


@pytest.mark.parametrize("form", ["${:,.0f}", "{:.0f} €", "£{:,.2f}", "{:.1f}%", "{:.0f} %", "USD {:.0f}", "R$ {:.0f}"])
def test_amounts_and_percentages_are_numbers(form, fits):
    frame = clean_table()
    typed = frame.assign(a=frame.a.map(form.format), y=frame.y.map(form.format))
    assert "--categorical y" in fits.said(typed)
    assert fits.terms().to_numpy() == pytest.approx(right := least_squares(frame), rel=1e-7)
    assert fits.predictions(typed) == pytest.approx(right[0] + frame[["a", "b"]] @ right[1:])


def test_a_loss_in_brackets_is_negative(fits):
    frame = clean_table().eval("y = y - 1300")
    fits.said(frame.assign(y=[f"(${-y:,.0f})" if y < 0 else f"${y:,.0f}" for y in frame.y]))
    assert fits.terms().to_numpy() == pytest.approx(least_squares(frame), rel=1e-7)


def test_doubtful_amounts_are_refused(fits):
    frame = clean_table()
    assert "different units" in fits.said(frame.assign(y=[f"{'$€'[k % 2]}{y}" for k, y in enumerate(frame.y)]), code=2)
    grouped = frame.assign(b=frame.b.round().astype(int), a=frame.a.astype(int))
    grouped["y"] = [f"{y:,.0f} €".replace(",", ".") for y in frame.y]
    assert "thousands separator" in fits.said(grouped, code=2)
    fits.said(grouped, "--decimal", ",")
    assert fits.terms().to_numpy() == pytest.approx(least_squares(grouped.assign(y=frame.y)), rel=1e-7)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d%b%Y",
        "%B %d, %Y",
        "%d.%m.%Y",
        "%m/%d/%y",
        "%Y%m%d",
        "%a, %d %b %Y 10:30",
        "%d. März %Y",
        "%Y-%m-%dT08:00Z",
    ],
)
def test_dates_are_left_out(form, fits):
    frame = clean_table()
    days = pd.date_range("2023-03-01", periods=6).repeat(10).strftime(form)
    assert "left out as dates or times: 'on'" in fits.said(frame.assign(on=days), "--target", "y")
    assert fits.terms().to_numpy() == pytest.approx(least_squares(frame), rel=1e-7)


def test_dates_as_numbers_get_a_note_and_a_target_of_dates_is_refused(fits):
    frame = clean_table()
    assert "'seen' looks like dates" in fits.said(frame.assign(seen=44000 + frame.index // 5), "--target", "y")
    assert "looks like dates" not in fits.said(frame.assign(pay=frame.a * 40), "--target", "y")
    assert "holds dates" in fits.said(frame.assign(seen=["1 May 2020", "2 May 2020", "3 May 2020"] * 20), code=2)


@pytest.mark.parametrize("own_files", [False, True])
@pytest.mark.parametrize("labels", [["Total"], ["Grand Total", "Average"], [""]])
def test_rows_of_totals_are_skipped(labels, own_files, fits):
    def with_totals(frame):
        last = pd.DataFrame([frame.sum(), frame.mean()][: len(labels)])
        return pd.concat([frame, last]).assign(shop=[*(f"s{k}" for k in frame.index), *labels])

    frame = clean_table()
    data = fits.by_site(lambda rank: with_totals(share(frame, rank))) if own_files else with_totals(frame)
    assert "skipped as totals" in fits.said(data, "--target", "y", *([] if own_files else ["--split", "shuffle"]))
    assert fits.terms().to_numpy() == pytest.approx(least_squares(frame), rel=1e-7)


def test_subtotals_are_skipped_but_a_level_called_total_is_not(fits):
    frame = clean_table()
    parts = [frame[:20], frame[20:45], frame[45:]]
    named = [
        pd.concat([part.assign(g="x"), part.sum().to_frame().T.assign(g=f"Area {k} Total")])
        for k, part in enumerate(parts)
    ]
    fits.said(pd.concat([*named, frame.sum().to_frame().T.assign(g="Grand Total")]), "--target", "y")
    assert fits.terms().to_numpy() == pytest.approx(least_squares(frame), rel=1e-7)
    assert "skipped" not in fits.said(frame.assign(knee=["partial", "partial", "total"] * 20), "--target", "y")


def test_levels_that_are_numbers_start_from_the_least(fits):
    frame = clean_table().assign(g=["10", "2", "NA", "0.5", "", "-1"] * 10)
    fits.said(frame, "--target", "y", "--categorical", "g", "--missing", "fill")
    assert list(fits.terms().index[3:]) == ["g=0.5", "g=2", "g=10", "g=(missing)"]


def test_a_note_says_what_a_skipped_row_lacks(fits):
    frame = clean_table().assign(w=[None, *[1] * 59], o=[0, None, None, *[0] * 57])
    said = fits.said(frame, "--target", "y", "--sample-weight", "w", "--offset", "o", "--loss", "squared")
    assert "1 row with no weight" in said and "2 rows with no offset" in said and "no label" not in said


@pytest.mark.skipif(WORLD.size < 2, reason="needs two sites")
@pytest.mark.parametrize("target", ["y", "g"])
@pytest.mark.parametrize(
    "codings", [("0 1", "False True"), ("no yes", "N Y"), ("F M", "female male"), ("1 2", "ja nein")]
)
def test_sites_that_code_a_column_differently_are_refused(codings, target, fits):
    data = fits.by_site(lambda rank: clean_table().assign(g=codings[rank == 1].split() * 30))
    assert "the sites code column 'g' differently" in fits.said(data, "--target", target, code=2)
    assert "differently" in fits.said(data, "--target", target, "--loss", "softmax", command=run, code=2)


@pytest.mark.skipif(WORLD.size < 2, reason="needs two sites")
def test_sites_may_have_different_levels(fits):
    data = fits.by_site(
        lambda rank: (
            clean_table().assign(site="nmyft"[rank % 5], g=[rank == 1, 1 + (rank == 1)] * 30).astype({"g": int})
        )
    )
    assert "has 0 and 1, but" in fits.said(data, "--target", "y", code=2)
    fits.said(data, "--target", "y", "--numeric", "g")
    assert "g" in fits.terms()


@pytest.mark.parametrize(("name", "form"), [("visit_id", "{}"), ("patient", "{}"), ("row", "{}.0"), ("case", "P{:03}")])
def test_identifiers_that_start_again_at_each_site_are_left_out(name, form, fits):
    frame = clean_table()
    frame.insert(0, name, [form.format(k + 1) for k in range(COUNT)])
    assert "left out as identifiers" in fits.said(fits.by_site(lambda rank: frame))
    assert fits.terms().to_numpy() == pytest.approx(least_squares(clean_table()), rel=1e-7)


def test_a_count_of_the_rows_is_found_across_sites(fits):
    frame = clean_table().reset_index(names="no")
    assert "left out as identifiers: 'no'" in fits.said(fits.by_site(lambda rank: share(frame, rank)))


def test_a_table_whose_columns_all_have_other_roles_says_so(fits):
    assert "another role: 'a', 'b'" in fits.said(clean_table(), "--drop", "a", "--sample-weight", "b", code=2)
