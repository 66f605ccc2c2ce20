"""Rewrite what derives from the declarations: the signatures in mpidec/api.py, their types, and the manual's tables.

usage: generate.py [--check]    with --check it changes nothing, and fails if a file is out of date
"""

import re
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path

from mpidec.common.declaring import Option, Role, Scope, flag
from mpidec.frontend.cli import described
from mpidec.frontend.keywords import in_keywords
from mpidec.methods.catalogue import markdown_table
from mpidec.methods.choice import RULES
from mpidec.options import FLAGS, OPTIONS, keywords_for, keywords_of_coupled

ROOT = Path(__file__).resolve().parent.parent
KEYWORDS = {
    "solve": keywords_for(Scope.ROWS),
    "minimize": keywords_for(Scope.ANYTHING),
    "minimize_coupled": keywords_of_coupled(),
}
LAST_BY_HAND = "        comm: the mpi4py communicator of the ranks that take part (all of them)\n"


def _source(value: object) -> str:
    return repr(value).replace("'", '"')


def _type(declared: Option) -> str:
    kind = declared.kind
    plain = f"Literal[{', '.join(map(_source, kind))}]" if isinstance(kind, tuple) else kind.__name__
    text = declared.python_type or plain
    return f"{text} | None" if declared.default is None and text != "Any" else text


def _default(declared: Option) -> str:
    return _source(declared.default if declared.python_default is None else declared.python_default)


def _meaning(declared: Option, function: str | None) -> str:
    """With what None stands for, in this function or in either."""
    text = in_keywords(declared.python_text or described(declared.text))
    if declared.default is not None or not declared.unset:
        return text
    usual, *others = declared.unset.split("; ")
    by_caller = dict(other.split(": ") for other in others)
    unset = by_caller.get(function or "", by_caller.get("from Python", usual))
    if function is None and (first := next((name for name in KEYWORDS if name in by_caller), None)):
        unset += f", or {by_caller[first]} for `{first}`"
    return f"{text} ({unset})"


def _parameters(function: str) -> str:
    names = KEYWORDS[function]
    return "".join(f"    {name}: {_type(OPTIONS[name])} = {_default(OPTIONS[name])},\n" for name in names)


def _docstring_lines(function: str) -> str:
    lines = (f"{name}: {_meaning(OPTIONS[name], function)}" for name in KEYWORDS[function])
    return "".join(
        textwrap.fill(line, 120, initial_indent=" " * 8, subsequent_indent=" " * 12) + "\n" for line in lines
    )


def api(text: str) -> str:
    marked = r"(?s)(# generated: parameters of (\w+)\n).*?(    # end\n)"
    text = re.sub(marked, lambda found: found[1] + _parameters(found[2]) + found[3], text)
    functions = iter(KEYWORDS)
    documented = rf'(?s)({re.escape(LAST_BY_HAND)}).*?(    """\n)'
    return re.sub(documented, lambda found: found[1] + _docstring_lines(next(functions)) + found[2], text)


def _fields(function: str) -> str:
    """Beside those that it has from the next function."""
    later = list(KEYWORDS.values())[list(KEYWORDS).index(function) + 1 :]
    names = [name for name in KEYWORDS[function] if not (later and name in later[0])]
    return "".join(f"    {name}: {_type(OPTIONS[name])}\n" for name in names)


def keyword_types(text: str) -> str:
    marked = r"(?s)(# generated: fields of (\w+)\n).*?(    # end\n)"
    return re.sub(marked, lambda found: found[1] + _fields(found[2]) + found[3], text)


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n"


def _linked(text: str, declared: Option) -> str:
    return f"{text} ([more]({declared.page}))" if declared.page else text


def flags_table() -> str:
    rows = []
    for name in FLAGS:
        declared = OPTIONS[name]
        value = declared.metavar or ("" if declared.kind is bool else "|".join(map(str, declared.kind)))
        meaning = re.sub(r"--[a-z0-9-]+|\{rank\}", r"`\g<0>`", described(declared.text))
        meaning = f"only for `fit`: {meaning}" if Role.FIT_ONLY in declared.roles else meaning
        rows.append(
            _row(f"`{flag(name)} {value}".strip() + "`", _linked(meaning, declared), declared.described_default)
        )
    return _row("flag", "meaning", "default") + "|---|---|---|\n" + "".join(rows)


def _keywords_table(scope: Scope) -> str:
    rows = (
        _row(
            f"`{name}`", f"`{_type(declared)}`", f"`{_default(declared)}`", _linked(_meaning(declared, None), declared)
        )
        for name, declared in OPTIONS.items()
        if declared.scope is scope
    )
    return _row("keyword", "type", "default", "meaning") + "|---|---|---|---|\n" + "".join(rows)


def choices_table() -> str:
    rows = (_row(rule.when, ", or else ".join(f"`{rule.staged or name}`" for name in rule.methods)) for rule in RULES)
    return _row("for", "`auto` takes") + "|---|---|\n" + "".join(rows)


TABLES: dict[str, Callable[[], str]] = {
    "flags": flags_table,
    "choices": choices_table,
    "keywords of both": lambda: _keywords_table(Scope.ANYTHING),
    "keywords of solve": lambda: _keywords_table(Scope.ROWS),
    "methods": lambda: markdown_table() + "\n",
}


def page(text: str) -> str:
    marked = r"(?s)(<!-- generated: ([\w ]+) -->\n).*?(<!-- end -->)"
    return re.sub(marked, lambda found: f"{found[1]}\n{TABLES[found[2]]()}\n{found[3]}", text)


def main() -> None:
    rewriters = {ROOT / "mpidec/api.py": api, ROOT / "mpidec/frontend/keyword_types.py": keyword_types}
    rewriters |= dict.fromkeys(sorted(ROOT.glob("docs/*.md")), page)
    for path, rewrite in rewriters.items():
        text = path.read_text(encoding="utf-8")
        if (fresh := rewrite(text)) != text:
            if sys.argv[1:] == ["--check"]:
                sys.exit(f"{path.relative_to(ROOT)} is out of date; run make generate")
            path.write_text(fresh, encoding="utf-8")


if __name__ == "__main__":
    main()
