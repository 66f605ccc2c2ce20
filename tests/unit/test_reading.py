"""Files as people save them give the clean file's rows, and the rest one message that names the cause."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from scipy import sparse

from in_process import read, session
from mpidec import InputError
from mpidec.data.matrix import Csr
from mpidec.data.readers import text as text_module

ROWS, TARGETS = [[1.5, 0, -2], [0, 0, 0], [0, 0.25, 3]], [1, -1, 1]
LIBSVM = "+1 1:1.5 3:-2\n-1\n+1 2:0.25 3:3\n"
TABLE = "a,b,c,trend\n1.5,0,-2,Up\n0,0,0,Down\n0,0.25,3,Up\n"
SAME = {
    "libsvm": LIBSVM,
    "from 0": "1 0:1.5 2:-2\n-1\n1 1:.25 2:3e0\n",
    "qid and comments": "# head\n1 qid:4 1:1.5 3:-2 # note 9:9\n\n0 qid:4\n1 qid:5 2:0.25 3:3#x\n",
    "tabs, CRLF, mark": "\ufeff2\t1:1.5\t3:-2  \r\n1 \r\n2\t2:0.25\t3:3",
    "unsorted, 2 and 4": "4.000000  3:-2 1:1.5\n2.0 2:0\n4 3:3 2:0.25\n",
    "gzip": gzip.compress(LIBSVM.encode()),
    "bzip2": bz2.compress(LIBSVM.encode()),
    "xz table": lzma.compress(TABLE.encode()),
    "table": TABLE,
    "no header": TABLE.partition("\n")[2],
    "title and empty rows": "Sales in 2024,,,\n,,,\n" + TABLE.replace("Down\n", "Down\n\n,,,\n"),
    "quotes": '"a","b, or so","c","trend"\n"1.5","0","-2","Up"\n0,0,0,"Down"\n0,0.25,3,"Up"\n',
    "semicolons": TABLE.replace(",", ";").replace(".", ","),
    "declared": "sep=;\n" + TABLE.replace(",", ";"),
    "utf-16 tabs": TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": TABLE.replace("a,", "größe,").replace("Up", "Über").encode("cp1252"),
    "letter case": TABLE.replace("3,Up", "3, UP ").replace("Down", "down"),
    "pandas": ",a,b,c,trend\n0,1.5,0,-2,Up\n1,0,0,0,Down\n2,0,0.25,3,Up\n",
    "R": '"a" "b" "c" "trend"\n"1" 1.5 0 -2 "Up"\n"2" 0 0 0 "Down"\n"3" 0 0.25 3 "Up"\n',
    "old Mac": TABLE.replace("\n", "\r"),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="rows"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("block", [7, 1 << 18])
@pytest.mark.parametrize("name", SAME)
def test_forms_of_one_file(name, block, saved, monkeypatch):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", block)
    rows, targets, data = read(saved(SAME[name]))
    assert (rows.tolist(), targets.tolist()) == (ROWS, TARGETS)
    assert any("row numbers" in note for note in data.notes) == (name in ("pandas", "R"))


def test_npz_files(tmp_path):
    compressed = sparse.csr_matrix(ROWS)
    np.savez(tmp_path / "0.npz", X=ROWS, y=TARGETS)
    np.savez_compressed(tmp_path / "1.npz", X=np.asfortranarray(ROWS, np.float32), y=["b", "a", "b"])
    np.savez(
        tmp_path / "2.npz", **{k: getattr(compressed, k) for k in ("data", "indices", "indptr", "shape")}, y=TARGETS
    )
    (tmp_path / "3.npz").write_bytes(gzip.compress((tmp_path / "0.npz").read_bytes()))
    for k in range(4):
        rows, targets, _ = read(tmp_path / f"{k}.npz")
        assert (rows.tolist(), targets.tolist()) == (ROWS, TARGETS)
    np.savez(tmp_path / "objects.npz", X=np.array(ROWS, dtype=object), y=TARGETS)
    with pytest.raises(InputError, match="never unpickled"):
        read(tmp_path / "objects.npz")


def test_target_positive_drop_and_categories(saved):
    path = saved("kind,id,town,zip\nb,1,Oslo,10\na,2,Bern,20\nc,3,Oslo,10\n")
    for target in ("kind", "0"):
        rows, targets, data = read(path, target=target, positive="A", drop=["id"], categorical=["zip"])
        assert data.schema.feature_names() == ["town=Bern", "town=Oslo", "zip=10", "zip=20"]
        assert (rows.tolist(), targets.tolist()) == ([[0, 1, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0]], [-1, 1, -1])


@pytest.mark.parametrize(("line", "expected"), [("1 1:4\n", [4, 0, 0]), ("1 3:4 9:1\n", [0, 0, 4])])
def test_a_test_file_with_other_features(line, expected, saved):
    matrix = read(saved(LIBSVM), test_data=saved(line, "test"))[2].dataset.test.matrix
    assert sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), matrix.shape).toarray().tolist() == [expected]


def test_standard_scaling_keeps_sparse_rows_sparse():
    rows = sparse.hstack([sparse.eye(200), np.arange(200.0)[:, None] + 1], format="csr")
    with session(rows, np.arange(200) % 2, scale="standard") as opened:
        assert isinstance(matrix := opened.subject.dataset.shard.matrix, Csr) and len(matrix.data) == 3 * 200


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 1:1\n\n-1 2:x\n", "line 3.*'2:x'"),
        ("1 1:1\n-1 2:nan\n", "line 2.*NaN"),
        ("1 1:1\n-1 2:1e999\n", "line 2.*finite"),
        ("1 1:1\nnan 2:1\n", "line 2.*label"),
        ("1 1:1\n-1 2:1 5\n", "line 2.*index:value"),
        ("1 1:1\n-1 -2:1\n", "line 2.*index:value"),
        ("1 1:1\n-1 2:1 1:1 2:3\n", "line 2.*index 2 is repeated"),
        ("1 99999999999:1\n", "line 1.*limit of 100,000,000"),
        ("1 1:1\n1 2:1\n", "only one class"),
        ("1 1:1\n2 2:1\n3 1:1\n", "more than two classes.*--positive"),
        ("", "no rows"),
        ("a,b\n", "no rows"),
        (gzip.compress(LIBSVM.encode() * 99)[:-12], "truncated"),
        (bz2.compress(LIBSVM.encode() * 99)[:-12], "truncated"),
        (lzma.compress(LIBSVM.encode() * 99)[:-12], "truncated"),
        (b"PK\x03\x04 and no more", "truncated"),
        (bytes(range(256)), "not a text file"),
        (TABLE.replace("0.25", ""), "line 4, column 'b'.*missing.*fill"),
        (TABLE.replace("0.25", "NA"), "line 4, column 'b'.*missing"),
        (TABLE.replace("0.25", "some"), "line 4, column 'b'.*'some' is a word.*--categorical"),
        (TABLE.replace("0.25", "25%"), "line 4, column 'b'.*formatted"),
        (TABLE.replace(",0.25", ""), "line 4: 3 cells"),
        (TABLE.replace(",Down", ',"Down'), "line 3.*quote"),
        (TABLE.replace("c,", "a,"), "2 columns are called 'a'"),
        ('a,y\n"1,234",0\n"2,500",1\n', "thousands.*--decimal"),
        ("town,y\nZürich,1\nKöln,0\nK".encode() + b"\xf6ln,1\n", "partly UTF-8 and partly not"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_what_is_refused(content, message, saved):
    with pytest.raises(InputError, match=message) as refused:
        read(path := saved(content))
    assert path.name in str(refused.value)


def test_more_than_a_hundred_thousand_categories(saved):
    with session(data=saved("id,y\n" + "".join(f"n{k // 2},{k % 2}\n" for k in range(240_000)))) as opened:
        names, matrix = opened.subject.schema.feature_names(), opened.subject.dataset.shard.matrix
    assert len(names) == 120_000 and [names[k] for k in matrix.indices[-3:]] == ["id=n119998", *["id=n119999"] * 2]


def test_limits(saved, monkeypatch):
    monkeypatch.setattr("mpidec.data.cleaning.columns.MAX_CATEGORIES", 1000)
    with pytest.raises(InputError, match="'id' has more than the limit of 1,000"):
        read(saved("id,y\n" + "".join(f"n{k},{k % 2}\n" for k in range(1001))))
    monkeypatch.setattr(text_module, "MAX_LINE_BYTES", 1 << 20)
    with pytest.raises(InputError, match="line longer than the limit of 1 MiB"):
        read(saved("1 1:1" + " " * (2 << 20)))
