"""A guess that removes or merges rows, levels or columns needs evidence. Without it, both readings have a flag."""

import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

from in_process import WORLD

COUNT = 72


def table():
    random = np.random.default_rng(5)
    return pd.DataFrame({"x": random.normal(50, 9, COUNT).round(2), "y": random.normal(20, 4, COUNT).round(2)})


def with_first(name, values):
    frame = table()
    frame.insert(0, name, np.resize(values, COUNT))
    return frame


def written(fits, content, name="t.csv"):
    if WORLD.rank == 0:
        (fits.folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    WORLD.Barrier()
    return fits.folder / name


def levels(fits, column):
    return 1 + sum(term.startswith(f"{column}=") for term in fits.terms().index)


@pytest.mark.parametrize(
    ("values", "flags"),
    [
        (["Rr", "RR", "rr", "none"], ()),
        (["North", "north", "No rth", "East"], ()),
        (["2.1", "2.10", "2.100", "3"], ("--categorical", "g")),
    ],
)
def test_spellings_that_may_differ_are_refused(values, flags, fits):
    frame = with_first("g", values)
    assert "--spellings merge if such" in fits.said(frame, *flags, code=2)
    for reading, count in (("keep", 4), ("merge", 2)):
        fits.said(frame, *flags, "--spellings", reading)
        assert levels(fits, "g") == count


def test_yes_is_yes_and_a_genotype_that_is_named_a_category_keeps_its_case(fits):
    fits.said(with_first("g", ["yes", "Yes", "NO", "no."]))
    assert levels(fits, "g") == 2
    fits.said(with_first("g", ["Tt", "TT", "cc"]), "--categorical", "g")
    assert levels(fits, "g") == 3
    assert np.isnan(fits.predictions(pd.DataFrame({"g": ["CC", "cc"], "x": 1}))).tolist() == [True, False]


def test_classes_that_differ_in_case_are_not_merged_unasked(fits):
    frame = with_first("g", ["Tt", "TT", "tt", "cc"])
    assert "--spellings keep" in fits.said(frame, "--target", "g", code=2)
    fits.said(
        frame.drop(columns="y").assign(x=np.arange(COUNT) // 4),
        "--target",
        "g",
        "--positive",
        "TT",
        "--spellings",
        "keep",
    )
    assert fits.terms()["(intercept)"] == pytest.approx(np.log(1 / 3))


def test_clusters_that_are_codes_stay_apart(fits):
    frame = with_first("home", [f"{street}.{door}" for street in (1, 2) for door in range(1, 13)])
    assert "'1.1' and '1.10'" in fits.said(frame, "--cluster", "home", code=2)
    fits.said(frame, "--cluster", "home", "--spellings", "keep")
    assert fits.summary()["errors"]["clusters"] == 24


def with_rows_below(frame, **statistics):
    rows = [{frame.columns[0]: label, **frame[["x", "y"]].agg(how).round(2)} for label, how in statistics.items()]
    return pd.concat([frame, pd.DataFrame(rows)])


@pytest.mark.parametrize(
    "statistics",
    [{"Min": "min", "Max": "max"}, {"Median": "median", "Sum": "sum", "SD": "std"}, {"Mean": "mean"}],
    ids=str,
)
@pytest.mark.parametrize("names", [["a", "b", "c"], [f"unit {k}" for k in range(COUNT)]], ids=len)
def test_rows_that_are_statistics_of_the_others_are_skipped_unless_kept(names, statistics, fits):
    frame = with_rows_below(with_first("g", names), **statistics)
    fits.said(frame, "--split", "shuffle")
    assert fits.summary()["rows"] == COUNT
    fits.said(frame, "--summary-rows", "keep")
    assert fits.summary()["rows"] == len(frame)


@pytest.mark.parametrize("label", ["average", "max", "all", "total"])
def test_a_last_row_that_only_has_such_a_word_is_a_row(label, fits):
    frame = with_first("g", ["low", "high"])
    frame.loc[COUNT - 1, "g"] = label
    fits.said(frame)
    assert fits.summary()["rows"] == COUNT
    fits.said(with_rows_below(frame, Total="sum"))
    assert fits.summary()["rows"] == COUNT


def test_a_total_that_does_not_add_up_is_refused(fits):
    frame = with_rows_below(with_first("g", ["a", "b"]), Total="sum")[9:]
    assert "line 65 is labelled like a row of totals" in fits.said(frame, code=2)
    fits.said(frame, "--summary-rows", "skip")
    assert fits.summary()["rows"] == COUNT - 9


def test_the_rows_of_pandas_describe_are_skipped(fits):
    frame = with_first("g", ["a", "b"])
    fits.said(pd.concat([frame, frame.describe().rename_axis("g").reset_index()]))
    assert fits.summary()["rows"] == COUNT


def test_a_median_cannot_be_checked_so_the_user_decides(fits):
    frame = with_rows_below(with_first("g", ["a", "b"]), Median="median")
    assert "line 74 is labelled like a row of totals" in fits.said(frame, code=2)
    fits.said(with_first("g", ["ulnar", "median"]))
    assert fits.summary()["rows"] == COUNT


def test_the_flag_skips_a_labelled_row_that_nothing_proves(fits):
    fits.said(with_rows_below(with_first("g", ["a", "b"]), Average="min"), "--summary-rows", "skip")
    assert fits.summary()["rows"] == COUNT


def test_a_total_of_amounts_adds_up(fits):
    frame = with_rows_below(with_first("g", ["a", "b"]), Total="sum")
    fits.said(frame.assign(x=frame.x.map("${:,.2f}".format), y=frame.y.map("${:,.2f}".format)))
    assert fits.summary()["rows"] == COUNT


@pytest.mark.parametrize("name", ["body mass index", "key rate", "track record", "row"])
def test_a_measure_stays_whatever_its_name(name, fits):
    frame = table().assign(**{name: np.random.default_rng(0).permutation(900)[:COUNT]})
    fits.said(frame, "--target", "y", *["--numeric", "row"] * (name == "row"))
    assert name in fits.terms()


def test_numbers_that_may_name_the_rows_get_a_note_or_go(fits):
    serials = 5000 + 7 * np.arange(COUNT)
    assert "'ref' may be an identifier" in fits.said(with_first("ref", serials))
    assert "left out as identifiers: 'MRN'" in fits.said(with_first("MRN", serials))


@pytest.mark.parametrize("dtype", ["Int64", "float64"])
def test_an_identifier_with_a_gap_goes_and_its_row_stays(dtype, fits):
    frame = with_first("id", 5000 + 7 * np.arange(COUNT)).astype({"id": dtype})
    frame.loc[3, "id"] = None
    said = fits.said(frame)
    assert "left out as identifiers: 'id'" in said and f"{COUNT} rows, 1 feature" in said


def test_names_that_repeat_are_not_sent_as_levels(fits):
    data = fits.by_site(lambda rank: with_first("patient_id", [f"{rank}-{k}" for k in range(24)]))
    assert "--drop patient_id if they are names" in fits.said(data, code=2)


@pytest.mark.parametrize(
    ("index", "flags", "kept"),
    [
        (["u", "v", "w"], (), "column 0=v"),
        (range(30), (), None),
        (range(COUNT), ("--numeric", "0"), "column 0"),
        ([1, 2, 3], ("--categorical", "0"), "column 0=2"),
    ],
)
def test_a_first_column_without_a_name(index, flags, kept, fits):
    data = written(fits, table().set_index(np.resize(index, COUNT)).to_csv())
    if "--categorical" in flags:
        assert "--drop 0 leaves it out as an index" in fits.said(data, code=2)
    fits.said(data, *flags)
    assert kept in fits.terms() if kept else len(fits.terms()) == 2


@pytest.mark.parametrize(
    "flags",
    [
        "--drop x --categorical x",
        "--target x --sample-weight x",
        "--numeric x --categorical 0",
        "--clusters within-sites",
        "--weight-kind precision",
        "--categorical y --loss squared",
    ],
)
def test_no_flag_is_ignored(flags, fits):
    said = fits.said(table(), *flags.split(), code=2)
    assert all(word in said for word in flags.split() if word.startswith("--"))


def test_a_flag_for_another_format_is_named(fits):
    said = fits.said(table(), "--sheet", "visits", "--header", "yes")
    assert "--sheet does not apply to the format of" in said and said.count("does not apply") == 1


@pytest.mark.parametrize("second", [11, 50])
def test_quotes_take_no_rows_in_silence(second, fits):
    sizes = ["plain"] * COUNT
    sizes[10], sizes[second] = '"large', '"small'
    data = written(
        fits,
        "pipe,x,y\n" + "".join(f"{size},{x},{y}\n" for size, x, y in zip(sizes, *table().T.to_numpy(), strict=True)),
    )
    assert "line 12: a quote takes the lines" in fits.said(data, code=2)
    fits.said(data, "--quotes", "no")
    assert fits.summary()["rows"] == COUNT


def test_a_cell_may_have_several_lines(fits):
    fits.said(with_first("g", ["one line", "two\nlines, here"]))
    assert fits.summary()["rows"] == COUNT


def test_a_header_is_no_row_however_often_it_comes(fits):
    words = pd.DataFrame({"dose": ["low", "high", "high"] * 8, "ill": ["no", "yes"] * 12}).to_csv(index=False)
    assert "line 26 repeats the header" in fits.said(written(fits, 3 * words), code=2)


def test_rows_above_wider_ones_are_no_title(fits):
    narrow, wide = with_first("g", "a")[:5], with_first("g", "b").assign(u=table().x ** 2, v=table().y ** 2)
    data = written(fits, narrow.to_csv(index=False) + wide.to_csv(index=False, header=False))
    assert "pass --skip-lines 6 if they are a title" in fits.said(data, code=2)
    fits.said(data, "--skip-lines", 6)
    assert fits.summary()["rows"] == COUNT


def test_text_in_parquet_has_levels(fits):
    path = fits.folder / "t.parquet"
    if WORLD.rank == 0:
        with_first("code", ["10", "20", "35"]).assign(x=table().x.astype(str)).to_parquet(path)
    WORLD.Barrier()
    assert "--numeric x if it holds numbers" in fits.said(path, code=2)
    fits.said(path, "--numeric", "x")
    assert list(fits.terms().index) == ["(intercept)", "code=20", "code=35", "x"]


def test_a_zip_of_one_table_is_read_and_other_archives_are_named(fits):
    path = fits.save(table())
    if WORLD.rank == 0:
        for name, members in {"one.zip": ["t.csv", "__MACOSX/._t.csv"], "two.zip": ["a.csv", "b.csv"]}.items():
            with zipfile.ZipFile(fits.folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
                for member in members:
                    archive.write(path, member)
        with tarfile.open(fits.folder / "t.tgz", "w:gz") as archive:
            archive.add(path, "t.csv")
    WORLD.Barrier()
    fits.said(fits.folder / "one.zip", "--target", "y")
    assert fits.summary()["rows"] == COUNT
    assert all("unpack it" in fits.said(fits.folder / name, code=2) for name in ("two.zip", "t.tgz"))


def test_none_among_numbers_may_be_zero(fits):
    assert "--na-values none" in fits.said(with_first("packs", [3, 5, "none", 12]), code=2)
