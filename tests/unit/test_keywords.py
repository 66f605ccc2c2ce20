"""What an editor, `help` and mypy know of the API, and how its errors are worded."""

import ast
import inspect
import pydoc
import re
import sys
import traceback

import numpy as np
import pytest

import mpidec
import reference
from mpidec.common.declaring import Scope
from mpidec.frontend.keywords import in_keywords
from mpidec.options import OPTIONS, Options, keywords_for
from support import ROOT, execute

ROWS, LABELS = reference.problem()
OWN = {
    "solve": {"X", "y", "comm", "algorithms", "repeats", "tune"},
    "minimize": {"fun", "x0", "terms", "online", "smooth", "smoothness", "convexity", "hess", "comm"}
    | {"algorithms", "repeats", "tune"},
}


@pytest.mark.parametrize(("name", "scope"), [("solve", Scope.ROWS), ("minimize", Scope.ANYTHING)])
def test_the_keywords_are_the_declared_options(name, scope):
    function = getattr(mpidec, name)
    parameters = inspect.signature(function).parameters
    assert parameters.keys() - OWN[name] == set(keywords_for(scope))
    assert all(parameter.annotation is not inspect.Parameter.empty for parameter in parameters.values())
    defaults = {key: parameters[key].default for key in keywords_for(scope)}
    assert defaults == {key: getattr(Options(quiet=True), key) for key in defaults}
    assert [key for key in parameters if not re.search(rf"(?m)^ +{key}: \S", function.__doc__)] == []


def test_what_is_generated_is_up_to_date():
    assert execute([sys.executable, ROOT / "tools/generate.py", "--check"]).err == ""


def test_dir_and_help_show_the_public_names():
    public = [name for name in dir(mpidec) if not name.startswith("_")]
    assert set(public) == {*mpidec.__all__, "DecentralizedClassifier", "DecentralizedRegressor", "linear_model"}
    assert all(getattr(mpidec, name) for name in public)
    assert "max_iter: int | None = None" in pydoc.render_doc(mpidec.solve)


SCRIPT = """
import numpy as np
import mpidec

rows = np.ones((3, 2))
good = mpidec.solve(rows, [0, 1, 1], l2=1, scale="standard", init=np.zeros(3), out="run").coef
mpidec.minimize(len, [1.0], algorithms=["extra"], tune=True)["extra"].coef + mpidec.minimize(len, good).coef
mpidec.solve(rows, max_iters=3)
mpidec.minimize(len, rows, convexty=3)
mpidec.solve(rows, seed="one")
mpidec.solve(rows).coefs
mpidec.sovle
"""


def test_mypy_finds_the_mistakes_in_a_script(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    printed = execute([sys.executable, "-m", "mypy", "--follow-imports=silent", script], code=1, cwd=ROOT).out
    errors = dict(reversed(re.findall(r"script.py:(\d+): error: (.*)", printed)))  # the first of each line
    expected = {"8": "max_iters", "9": "convexty", "10": '"str"', "11": "coefs", "12": "sovle"}
    assert errors.keys() == expected.keys() and all(word in errors[line] for line, word in expected.items()), printed


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("--max-iter must be at least 0", "max_iter must be at least 0"),
        ("as with --l2 1e-4, or raise --l2", "as with l2=1e-4, or raise l2"),
        ("pass --scale standard; --resume goes on", 'pass scale="standard"; resume=True goes on'),
        ("--loss softmax for all, or --loss changes that", 'loss="softmax" for all, or loss changes that'),
        ("--constraint box:a:1: its limits", 'constraint="box:a:1": its limits'),
        ("it had --intercept False, and", "it had intercept=False, and"),
        ("choose another --target", "choose another y"),
        ("pass --decimal , for the first", 'pass the command line\'s decimal="," for the first'),
        ("the node's column 'a --l2 b' of /tmp/--l1 and x--seed", None),
        ("launch with mpirun --with-ft ulfm", None),
    ],
)
def test_flags_become_keywords_and_a_users_text_stays(message, reworded):
    assert in_keywords(message) == (reworded or message)


def test_no_message_keeps_a_flag():
    flags = "|".join(name.replace("_", "-") for name in OPTIONS)
    texts = [
        node.value
        for path in (ROOT / "mpidec").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and re.search(rf"--({flags})\b", str(node.value)) and "\n" not in node.value
    ]
    left = [text for text in texts if re.search(rf"--({flags})\b", in_keywords(text))]
    assert len(texts) > 100 and left == []


def test_warnings_and_estimators_name_keywords_too(capsys):
    mpidec.solve(ROWS, LABELS, max_iter=1, quiet=False)
    printed = capsys.readouterr()
    assert "before tol=1e-08" in printed.err and "--" not in printed.out + printed.err
    with pytest.raises(mpidec.InputError, match="^l1 must be at least 0"):
        mpidec.DecentralizedClassifier(l1=-1).fit(ROWS, LABELS)
    with pytest.raises(mpidec.InputError, match="^step_size must be above 0"):
        mpidec.minimize(lambda x: (x @ x, 2 * x), np.ones(2), step_size=0)


def test_a_traceback_shows_one_error_and_no_flag():
    with pytest.raises(mpidec.InputError) as raised:
        mpidec.solve(ROWS, LABELS, max_iter=-1)
    printed = "".join(traceback.format_exception(raised.value))
    assert printed.count("max_iter must be") == 1 and "--max-iter" not in printed


def test_the_reference_lists_the_whole_api():
    from mpidec import linear_model

    page = (ROOT / "docs/reference.md").read_text()
    listed = set(re.findall(r"(?m)^\| `([\w.]+)", page))
    functions = mpidec.solve, mpidec.minimize, mpidec.register_method, mpidec.register_loss
    wanted = {name for name in dir(mpidec) if not name.startswith("_")}
    wanted |= {f"linear_model.{name}" for name in linear_model.__all__}
    wanted |= {
        name for item in (*functions, mpidec.DecentralizedClassifier) for name in inspect.signature(item).parameters
    }
    wanted |= {name for name in inspect.signature(mpidec.Result).parameters if not name.startswith("_")}
    assert wanted - listed == set()


def test_the_changelog_starts_with_this_version():
    assert re.findall(r"(?m)^## (\S+)", (ROOT / "CHANGELOG.md").read_text())[0] == mpidec.__version__
