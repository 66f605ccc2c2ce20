"""Messages are written with the commands' flags. This rewrites them with the keywords that a script would type."""

import re

from ..common.declaring import Scope
from ..methods.catalogue import CATALOGUE
from ..options import OPTIONS
from ..problems.losses import BUILT_IN

_OF_COMPARE = "algorithms", "repeats", "tune"
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# A user's own text is quoted, or else part of a longer word such as a path, and stays as it is.
_FLAG = re.compile(
    rf"(?<![^\s(])(?:{_QUOTED})(?!\w)|(?<![^\s(])--(?P<name>[a-z][a-z0-9]*(?:-[a-z]+)*)(?![\w/=-])(?P<space> ?)"
)
_NEXT_WORD = re.compile(r"'[^']*'|[.,](?= for|;)|[^\s;()]*[^\s;(),.:]")
_LITERAL = re.compile(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?|True|False|[A-Z]+")


def in_keywords(message: str) -> str:
    parts = []
    at = 0
    while found := _FLAG.search(message, at):
        parts.append(message[at : found.start()])
        name = (found["name"] or "").replace("-", "_")
        at = found.end()
        if name not in OPTIONS and name not in _OF_COMPARE:  # quoted text, or another program's flag
            parts.append(found[0])
            continue
        word = _NEXT_WORD.match(message, at) if found["space"] else None
        if word and _is_value(name, word[0], message[word.end() :]):
            parts.append(_keyword(name, word[0]))
            at = word.end()
        else:
            is_switch = name in OPTIONS and OPTIONS[name].kind is bool
            parts.append(_keyword(name, "True" if is_switch else None) + found["space"])
    return "".join(parts) + message[at:]


def _is_value(name: str, word: str, rest: str) -> bool:
    """Whether the word after a flag is its value, or the sentence goes on."""
    if _LITERAL.fullmatch(word) or re.search(r"[0-9:,.-]", word) and word[0] != "'" or rest.startswith(":"):
        return True
    choices = {"loss": BUILT_IN, "algorithm": CATALOGUE}.get(name, OPTIONS[name].kind if name in OPTIONS else ())
    return isinstance(choices, tuple | dict) and word in choices


def _keyword(name: str, value: str | None) -> str:
    declared = OPTIONS.get(name)
    if declared and declared.python_name:
        return declared.python_name
    if value is not None:
        name += f"={value}" if _LITERAL.fullmatch(value) or value[0] == "'" else f'="{value}"'
    return f"the command line's {name}" if declared and declared.scope is Scope.FILES else name
