"""Spellings, number formats, ARFF, the cures that messages name, and what `predict` makes of a file."""

import csv
import io
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpidec.data.readers._table import Cells, Scanner

from in_process import read
from mpidec import InputError, predict, run
from mpidec.data.cleaning.cells import kind_of, number
from mpidec.data.readers.column import Column, Notation


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="rows.csv"):
        (tmp_path / name).write_text(text)
        return name

    return write


@pytest.mark.parametrize(
    "cells",
    [
        ["3,047.12", "1,200", "15.5", "1,234,567"],
        ["3.047,12", "1.200", "15,5", "1.234.567"],
        ["3 047,12", "1 200", "15,5", "1\u202f234\u202f567"],
        ["3'047.12", "1'200", "15.5", "12,34,567"],
    ],
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_grouped_digits(cells, delimiter, file):
    text = f"a{delimiter}y\n" + "".join(f'"{cell}"{delimiter}"{cell}"\n' for cell in cells)
    rows, targets, _ = read(file(text), loss="squared")
    assert rows[:, 0].tolist() == targets.tolist() == [3047.12, 1200, 15.5, 1234567]


@pytest.mark.parametrize("other", ["PARIS", "Paris.", "Ｐaris", "Pa ris"])
def test_a_second_spelling_gets_a_note(other, file):
    rows, _, data = read(file(f"city,y\nParis,0\n{other},1\nLyon,1\n"))
    assert rows.shape[1] == 3 and any("'Paris'" in note and repr(other) in note for note in data.notes)


def test_one_number_is_one_category_but_a_code_keeps_its_zeros(file):
    _, _, data = read(file("ward,y\n1,0\n1.0,1\n2.50,1\n2.5,0\n01,0\n"), categorical="ward", spellings="merge")
    assert data.schema.categories == {"ward": ["01", "1", "2.5"]}
    _, _, data = read(file("ward,y\n1,0\n1.0,1\n2,1\n01,0\n"), categorical="ward")
    assert data.schema.categories == {"ward": ["01", "1", "2"]}


def test_a_test_file_may_spell_otherwise(file):
    test = file("city,y\nPARIS,low.\nlyon,High\n", "test.csv")
    _, _, data = read(file("city,y\nParis,low\nLyon,high\n"), test_data=test)
    assert data.dataset.test[0].indices.tolist() == [1, 0] and data.dataset.test[1].tolist() == [1, -1]
    assert "'low.' counts as 'low'" in " ".join(data.notes)


@pytest.mark.parametrize("data", ["1.5, 2 , 'no, not'\n% remark\n0,1,yes % and so on\n", "{0 1.5, 1 2}\n{2 yes}\n"])
def test_arff(data, file):
    header = (
        "% about\n@RELATION t\n@attribute 'a size' REAL\n@attribute r {1,2}\n@attribute c {'no, not', yes}\n@DATA\n"
    )
    rows, targets, found = read(file(header + data, "rows"))
    assert rows.tolist() == [[1.5, 0, 1], [0, 1, 0]] and targets.tolist() == [-1, 1]
    assert found.schema.feature_names() == ["a size", "r=1", "r=2"] and found.schema.classes == ["no, not", "yes"]


def test_spaces_with_a_tab_and_a_header_of_numbers(file):
    assert read(file('1.0   4  20.\t"a b"\n2.5   8  30.\t"c"\n'), target=0, loss="squared")[0].shape == (2, 4)
    rows, _, data = read(file("400,410,420,fat\n.1,.2,.3,4\n.3,.1,.2,5\n.2,.2,.1,6\n"), loss="squared")
    assert rows.shape == (3, 3) and "--header no" in data.notes[0]


def test_a_row_number_gets_a_note(file):
    assert "--drop PatientId" in read(file("x,PatientId,y\n.5,11,0\n.7,12,1\n.5,19,0\n"))[2].notes[0]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("it's here,x,y\nNA,0,0\nEU,1,1\nAS,2,0\n", []),
        ("-a,x,y\n,0,0\n1,1,1\n2,2,0\n", []),
        ("x,region\n0,NA\n1,EU\n2,NA\n", []),
        ("when,x,y\n2020-01-03,0,0\n2020-01-04,1,1\n", []),
        ("size,x,y\n1,0,0\n2,1,1\nbig,2,0\n", []),
        ('a,y\n"1,234",0\n"2,500",1\n', []),
        ('a,b,y\n"1,234",0.5,0\n"2,500",0.25,1\n', []),
        ("3,1,fat\n1,2,4\n3,1,5\n", ["--loss", "squared"]),
        ("x,y\n1,0\n2,1\n3,2\n", []),
    ],
)
def test_every_cure_that_a_message_names_works(text, flags, file, capsys):
    command = ["--data", file(text), "--max-iter", "2", "--overwrite", "--out", "fit", *flags]
    assert run.main(command) == 2
    message = capsys.readouterr().err.replace("LABEL", "1")
    cures = re.findall(
        r"--(?:drop|categorical|decimal|header|positive|loss|missing)[ =](?:(?:'[^']*'|\"'\")+|[,.]|[-\w]+)", message
    )
    assert cures and [cure for cure in cures if run.main([*command, *shlex.split(cure)])] == []


def test_no_message_advises_dropping_the_target(file):
    with pytest.raises(InputError, match="missing value") as caught:
        read(file("age,smoker,sick\n30,0,no\n41,1,yes\n52,0,\n"))
    assert "--drop" not in str(caught.value)


@pytest.mark.parametrize(
    ("train", "new", "expected"),
    [
        ("a,b,y\n1,0,1\n0,1,10\n", "a,b\n1,1\n,\n\n3,3\n", [11, None, 33]),
        ("a;y\n0,5;5\n1,5;15\n", "a\n0,9\n\n2,75\n", [9, None, 27.5]),
        ("a;y\n0,5;5\n1,5;15\n", "0,9\n1,500\n", [9, 15]),
        ('a,y\n"1,000.5",2001\n2,4\n', 'a\n"1,500"\n', [3000]),
        ("c,d,y\nred,big,2\nred,small,1\nblue,big,4\n", "red,small\nblue,big\n", [1, 4]),
        ("400,500,fat\n1,0,1\n0,1,10\n", "500,400\n1,2\n", [12]),
    ],
)
def test_predict_reads_with_what_the_model_knows(train, new, expected, file, capsys):
    assert run.main(["--data", file(train), "--loss", "squared", "--l2", "1e-10", "--out", "fit", "--quiet"]) == 0
    assert predict.main(["fit", "--data", file(new, "new.csv")]) == 0
    found = [
        float(cells[0]) if cells[0] else None for cells in list(csv.reader(io.StringIO(capsys.readouterr().out)))[1:]
    ]
    assert found == [value and pytest.approx(value, rel=1e-3) for value in expected]


PIECES = st.sampled_from(['"', '""', ";", " ", "1", "23", "456", "0", ".", ",", "-", "+", "e", "E9", "x", "é", "\t"])
NUMBERS = st.one_of(st.floats().map(repr), st.integers().map(str), st.decimals(places=9).map(str))


@settings(max_examples=1500)
@given(st.lists(st.one_of(PIECES, NUMBERS), min_size=1, max_size=9).map("".join))
def test_the_scanner_splits_and_reads_as_python_does(line):
    (expected,) = csv.reader([line + "\n"], delimiter=";", skipinitialspace=True)
    cells = Cells(1, [0] * len(expected))
    read_it = Scanner(";", 1, 999, lambda line: False).scan(f"{line}\n".encode(), cells)
    assert read_it == ("\n" not in "".join(expected))
    for k, cell in enumerate(map(str.strip, expected if read_it else ())):
        column = Column(cells, k, Notation())
        assert list(column.tally(np.ones(1, bool))[0]) == [kind_of(cell)]
        assert kind_of(cell) == "infinite" or number(cell) is None or column.numbers(None)[0] == number(cell)


def test_long_numbers_are_rounded_correctly():
    values = np.random.default_rng(0).lognormal(0, 5, 200_000)
    texts = [
        *map(repr, values.tolist()),
        *(f"{value:.18e}" for value in values[:20_000]),
        "9007199254740993",
        "0.5e-400",
    ]
    Scanner(",", 1, 99, bool).scan("\n".join(texts).encode(), cells := Cells(len(texts), [0]))
    assert cells.values[:, 0].tolist() == list(map(float, texts))
