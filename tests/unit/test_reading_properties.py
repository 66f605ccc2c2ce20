"""Round trips through every form of file, and fuzzing: a parser answers or refuses, and does nothing else."""

import bz2
import contextlib
import csv
import gzip
import io
import lzma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from in_process import read
from mpidec import InputError
from mpidec.data.readers.text import guess_encoding
from mpidec.network.topology import plan_topology

NUMBERS = st.one_of(st.just(0.0), st.integers(-999, 999).map(float), st.floats(-1e30, 1e30))
PACKERS = st.sampled_from([bytes, bytes, gzip.compress, bz2.compress, lzma.compress])
ENDS = st.sampled_from(["\n", "\r\n", "\r"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("forms") / "rows"


@st.composite
def data_sets(draw):
    width = draw(st.integers(2, 5))
    rows = draw(st.lists(st.lists(NUMBERS, min_size=width, max_size=width), min_size=3, max_size=8))
    rows[0][0] = rows[0][-1] = 0.5  # shows the index base, the width and the decimal mark
    return rows, [0, 1, *(draw(st.integers(0, 1)) for _ in rows[2:])]


def check(path, content, data_set):
    path.write_bytes(content)
    rows, targets, _ = read(path)
    assert (rows.tolist(), targets.tolist()) == (data_set[0], [2 * label - 1 for label in data_set[1]])


@given(data_sets(), st.data())
def test_libsvm_round_trip(path, data_set, choices):
    def pick(*options):
        return choices.draw(st.sampled_from(options))

    base, names, lines = pick(0, 1), pick(("0", "1"), ("1", "2"), ("2", "4"), ("-1", "+1"), ("-1.0", "1.0")), []
    for row, label in zip(*data_set, strict=True):
        pairs = choices.draw(st.permutations([f"{k + base}:{value!r}" for k, value in enumerate(row) if value]))
        lines += pick([], [], [""], ["# remark"])
        lines.append(pick(" ", "\t", "  ").join([names[label], *pick([], ["qid:3"]), *pairs]) + pick("", " ", " # 1:2"))
    end = choices.draw(ENDS)
    check(path, choices.draw(PACKERS)((end.join(lines) + pick("", end)).encode(pick("utf-8", "utf-8-sig"))), data_set)


@given(data_sets(), st.data())
def test_table_round_trip(path, data_set, choices):
    def pick(*options):
        return choices.draw(st.sampled_from(options))

    delimiter, mark = pick((",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","))
    names, header = pick(("Down", "Up"), ("no", "YES"), ("0", "1"), ("été", "über")), pick(None, "plain", "numbered")
    table = [
        [*(repr(value).replace(".", mark) for value in row), pick(str, str.upper, str.lower)(names[label])]
        for row, label in zip(*data_set, strict=True)
    ]
    if header:
        table.insert(0, [*(f"größe {k}" for k in range(len(data_set[0][0]))), "class"])
    if header == "numbered":
        table = [[k or "", *row] for k, row in enumerate(table)]
    table.insert(pick(1, 2, 3), pick([], [""] * len(table[0])))
    title = pick([], [["Export of March"], []]) if header else []
    text, quoting = io.StringIO(), pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=choices.draw(ENDS)).writerows(title + table)
    check(path, choices.draw(PACKERS)(text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))), data_set)


@settings(max_examples=200)
@given(st.lists(st.text("Aaris12éß™ЖłＰ中😀°€", min_size=1, max_size=6), min_size=1, max_size=3))
def test_utf_8_is_never_taken_for_a_code_page(path, words):
    text = "city,y\n" + "".join(f"{word},1\n" for word in words)
    path.write_bytes(text.encode())
    assert text.encode().decode(guess_encoding(str(path))) == text


def archive():
    np.savez(content := io.BytesIO(), X=np.eye(2), y=[0, 1])
    return content.getvalue()


PIECES = [
    *(bytes([c]) for c in b'019:.,;-+e# \t\r\n"\0\xff'),
    b"qid:",
    b"nan",
    b"9" * 25,
    b"\xef\xbb\xbf",
    b"sep=",
    b"[",
    b"]",
]


@st.composite
def mutants(draw, *originals):
    content = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(1, 5))):
        at = draw(st.integers(0, len(content)))
        inserted = draw(st.one_of(st.sampled_from(PIECES), st.binary(max_size=3)))
        content = content[:at] + inserted + content[at + draw(st.sampled_from([0, 1, len(inserted), 5, 999])) :]
    return content


@settings(max_examples=600)
@given(
    mutants(
        b"+1 1:1.5 3:-2e3\n-1 qid:2 2:.5 # c\n",
        b'a,b,y\n1.5,"x y",Up\n2,z,Down\n3,z,Up\n',
        b"title\n;a;y\n1;1,5;0\n2;2;1\n",
        "a\ty\n1\t0\n2\t1\n".encode("utf-16"),
        gzip.compress(b"1 1:1\n0 2:1\n", mtime=0),
        archive(),
    )
)
def test_fuzzed_data_files(path, content):
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        rows, targets, _ = read(path)
        assert np.isfinite(rows).all() and len(rows) == len(targets) and set(targets) == {-1, 1}


@settings(max_examples=300)
@given(mutants(b"a b\nb,c 1\n", b"graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]", b".5 .5\n.5 .5\n"))
def test_fuzzed_graph_and_weight_files(path, content):
    path.write_bytes(content)
    for topology, weights in ((str(path), "metropolis"), (None, str(path))):
        with contextlib.suppress(InputError):
            assert plan_topology(topology, weights, 2).spectrum.sigma < 1
