"""Only rank 0 plans the graph. The others may leave it unset, but may not ask for another."""

import os
import zlib
from typing import Any, NamedTuple

import numpy as np

from ..common.declaring import flag
from ..errors import InputError, shown
from ..options import OPTIONS, Options

_OF_THE_GRAPH = "topology", "weights"


class Asked(NamedTuple):
    name: str | None  # of a graph, a rule or a file
    content: int | None


def asked_for(options: Options) -> dict[str, Asked]:
    """On rank 0, which has found its options sound."""
    from ..network.topology import DEFAULT_GRAPH

    given = {"topology": DEFAULT_GRAPH if options.topology is None else options.topology, "weights": options.weights}
    return {name: _asked(name, value) for name, value in given.items()}


def require_same(first: dict[str, Asked], options: Options, rank: int) -> None:
    for name in _OF_THE_GRAPH if rank else ():
        given = getattr(options, name)
        if given is None or isinstance(given, str) and given in (OPTIONS[name].default, first[name].name):
            continue
        own = _asked(name, given)
        if own.content is None or own.content != first[name].content:
            both = f" ({shown(own.name)} and {shown(other)})" if own.name and (other := first[name].name) else ""
            raise InputError(f"rank {rank} and rank 0 differ in {flag(name)}{both}; all ranks must agree")


def _asked(name: str, given: Any) -> Asked:
    try:
        return Asked(given if isinstance(given, str) else None, _content(name, given))
    except (TypeError, ValueError, OSError):
        return Asked(None, None)


def _content(name: str, given: Any) -> int | None:
    if isinstance(given, str):
        if not os.path.isfile(given):
            return None
        with open(given, "rb") as file:
            return zlib.crc32(file.read())
    if name == "weights":  # in single precision, since each rank may have computed them
        return zlib.crc32(np.array(given.toarray() if hasattr(given, "toarray") else given, np.float32).tobytes())
    if isinstance(given, list | tuple):
        turns = [_asked(name, turn) for turn in given]
        return zlib.crc32(repr([turn.content or turn.name for turn in turns]).encode())
    from ..network.numbering import from_networkx

    return zlib.crc32((given if hasattr(given, "senders") else from_networkx(given)).keys.tobytes())
