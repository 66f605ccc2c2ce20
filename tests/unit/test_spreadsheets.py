import csv
import io

from hypothesis import given
from hypothesis import strategies as st

from mpidec.common.spreadsheets import as_written, csv_of


@given(st.lists(st.text('\r\n\t =+-@,"a1', min_size=1, max_size=6), min_size=1, max_size=4))
def test_each_text_stays_one_cell_and_is_no_formula(texts):
    rows = list(csv.reader(io.StringIO(csv_of([("label", texts), ("k", range(len(texts)))]), newline="")))[1:]
    assert [as_written(row[0]) for row in rows] == texts
    assert not any(row[0].lstrip().startswith(("=", "@")) for row in rows)
