"""The parts of a confidential run that need no second rank."""

import math
import socket
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpidec.network._channel import Waiter

from mpidec.data.matrix import to_sparse
from mpidec.data.readers.dialect import sniff
from mpidec.data.schema import Reading
from mpidec.data.shards import counts, disclosure
from mpidec.driver.joining import keys, start
from mpidec.driver.joining.lines import Line
from mpidec.driver.joining.sealing import KeyPair
from mpidec.errors import InputError, Malformed
from mpidec.network import _long
from mpidec.network.encodings import USUAL, WHOLE
from mpidec.network.post import Post

quick = settings(max_examples=150, deadline=None, derandomize=True, database=None)
KEY = bytes(range(32))


def summed(values, form):
    total, (words, lowest), found = np.zeros(form[0], np.uint64), form, np.zeros(1)
    for value in values:
        if not _long.encode(np.array([value]), one := np.zeros(words, np.uint64), words, lowest, 3):
            return None
        _long.add(total, one, words)
    _long.decode(total, found, words, lowest)
    return found[0]


@quick
@given(st.lists(st.floats(-1e307, 1e307), min_size=1, max_size=8))
def test_long_integers_add_floats_exactly(values):
    assert summed(values, WHOLE) == math.fsum(values) and summed(values, USUAL) in (None, math.fsum(values))


def test_the_usual_form_holds_the_range_that_it_claims():
    assert summed([np.nextafter(6e-26, 1), -1.5e25], USUAL) == -1.5e25
    assert summed([np.nextafter(1e-26, 1)], USUAL) is summed([2e25], USUAL) is None
    assert summed([1.0, 2.0**-53, 2.0**-130], USUAL) == 1 + 2.0**-52  # a little more than a tie


@quick
@given(st.lists(st.lists(st.sampled_from([0.0, 1.0, 2.5, np.nan]), min_size=3, max_size=3), min_size=1, max_size=30))
def test_counts_of_columns(rows):
    matrix = np.array(rows)
    cells = [column[~np.isnan(column)] for column in matrix.T]
    unusual = [min(3, len(own) if len(own) < 3 else min(np.sum(own != value) for value in (1, 2.5))) for own in cells]
    expected = [[np.count_nonzero(own) for own in cells], unusual]
    assert counts.count_columns(to_sparse(matrix), 3).tolist() == expected
    assert np.isnan(matrix).any() or counts.count_columns(matrix, 3).tolist() == expected


@pytest.mark.parametrize("seed", range(3))
def test_scarce_levels_go_to_the_folds_in_lumps(seed):
    random = np.random.default_rng(seed)
    matrix = np.hstack([np.eye(12)[random.geometric(0.3, 1000).clip(1, 12) - 1] for _ in range(4)])
    folds = np.arange(1000) % 5
    counts.lump(folds, 5, counts.scarce_rows(to_sparse(matrix), 120), 3)
    held = np.array([matrix[folds == fold].sum(axis=0) for fold in range(5)])
    assert not ((held > 0) & (held < np.minimum(3, matrix.sum(axis=0)))).any() and np.bincount(folds).min() > 150


def test_a_record_leaves_its_places_cells_and_maxima_at_home():
    own = {
        "rows": 7,
        "columns": {"a": {"kinds": {"word": [7, "f.csv, line 2", "Smith"]}, "most_distinct": 19, "most_cells": 7}},
    }
    named = disclosure.counts_in(own)
    assert not any(text in "".join(named) for text in ("line", "Smith", "19", "7"))
    tally = disclosure.record_of(named, {})["columns"]["a"]
    assert tally == {"kinds": {"word": [7, "another site", ""]}, "most_distinct": 8, "sites": [1, "another site"]}
    assert disclosure.record_of(named, own)["columns"]["a"]["kinds"] == own["columns"]["a"]["kinds"]


def test_a_sealed_message_opens_once_unchanged_and_only_with_the_key():
    first, second = KeyPair(), KeyPair()
    sender = first.seals_with(second.public, KEY)
    one, two = sender.seal(b"a sum"), sender.seal(b"a sum")
    assert one != two and b"sum" not in one
    for sealed, study_key in ((two, KEY), (one[:-1], KEY), (b"\0" + one[1:-1] + b"\1", KEY), (one, bytes(32))):
        with pytest.raises(ValueError, match="broken seal"):
            second.seals_with(first.public, study_key).open(sealed)
    receiver = second.seals_with(first.public, KEY)
    assert receiver.open(one) == b"a sum"
    for seals in (receiver, sender):  # again, and sent back
        with pytest.raises(ValueError, match="broken seal"):
            seals.open(one)


def test_a_line_refuses_a_record_of_another_shape():
    near, far = socket.socketpair()

    def call():
        line = Line.to_first_site(far, KEY)
        line.send(site="one")
        far.sendall(b"\xff" * 4)

    with near, far:
        threading.Thread(target=call).start()
        line = Line.to_caller(near, KEY)
        for expected in ("lacks a field", "too long"):
            with pytest.raises(ConnectionError, match=expected):
                line.receive(site=int)


def test_a_message_of_another_length_is_refused_before_it_is_received():
    class Peer:
        Get_rank = Get_size = Iprobe = staticmethod(lambda *_: 1)
        Get_count = staticmethod(lambda: 2**31 - 1)

    for length in (80, None):
        with pytest.raises(Malformed, match="rank 3 has sent 2,147,483,647 bytes"):
            Post(Peer(), Waiter(1), Peer()).receive(3, length)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_survives_an_editor(encoding, tmp_path):
    keys.write_new_key(path := tmp_path / "key")
    key = keys.read_key(path)
    path.write_text(f" {path.read_text().strip()}\r\n\r\n", encoding)
    assert keys.read_key(path) == key and len(key) == 32


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (("host", 0, 3), "HOST:PORT"),
        (("host:70000", 0, 3), "HOST:PORT"),
        (("host:1", 3, 3), "from 0 to 2"),
        (("host:1", 0, 1), "from 2 to"),
        (("host:1", "0", 3), "from 0 to 2"),
        (("[::1]:1", 0, 3), "no study's key"),
    ],
)
def test_a_bad_place_is_refused_before_any_wait(given, expected):
    with pytest.raises(InputError, match=expected):
        start.join(*given, __file__, 900)


@pytest.mark.parametrize(
    ("first", "row", "flags", "is_sent"),
    [
        ("age,dose,y", "{k},0.5,yes", {}, True),
        ("name,arm,y", "P {k},drug,{k}", {}, True),
        ("0,1,2", "{k}.5,0.5,1", {}, True),
        ("a,b,c,d,e,smoker", "{k},1,2,3,4,smoker", {}, True),
        ("region,arm,y", "south,placebo,no", {"target": "Y"}, True),
        ("region,arm,y", "south,placebo,no", {"header": True}, True),
        ("north,drug,yes", "south,placebo,no", {}, False),
        ("Ann Lee,unknown", "P {k},{k}", {}, False),
        ("Ann Lee,unknown,refused,yes", "P {k},{k},{k},yes", {}, False),
        ("Ann Lee,unknown,refused,2", "P {k},{k},{k},{k}", {"target": "2"}, False),
        ("Ann Lee,allergic,widowed", "P {k},,", {}, False),
    ],
)
def test_a_first_line_is_sent_only_if_something_shows_it_to_be_a_header(first, row, flags, is_sent):
    lines = [first + "\n", *(row.format(k=k) + "\n" for k in range(30))]
    dialect = sniff("site.csv", lines, Reading(own_file=True, masked=True, **flags))
    assert dialect.header and dialect.unproven_header_line == (None if is_sent else 1)
