import json
from pathlib import Path

import numpy as np
import pytest

from mpidec.data.schema import Schema
from mpidec.driver.mpi import messages


def decoded(data):
    return messages.decode(np.frombuffer(data + bytes(5), np.uint8))


def test_a_message_comes_back_as_it_was():
    value = {3: (None, 1e-320, 2**70, "\ud800"), "a": [Path("x"), Schema(2, columns=["é"]), np.eye(2, dtype=np.int8)]}
    found = decoded(messages.encode(value))
    assert repr(found) == repr(value)


@pytest.mark.parametrize("outline", [{"Popen": ["true"]}, {"array": ["|O", [1]]}])
def test_a_message_builds_no_other_object(outline):
    text = json.dumps(outline).encode()
    with pytest.raises((KeyError, ValueError)):
        decoded(len(text).to_bytes(8, "little") + text + bytes(8))
