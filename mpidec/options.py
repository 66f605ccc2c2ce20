"""Every setting of a run, with its default and its checks. The flags and `solve`'s keywords are these."""

import codecs
import math
import numbers
import os
from dataclasses import Field, dataclass, field, fields
from typing import Any

from .errors import InputError, unknown_name


def option(kind: Any, default: Any, metavar: str, text: str, **limits: Any) -> Any:
    """`kind` is a type or a tuple of choices. The limits are `least` (inclusive) and `above`."""
    return field(default=default, metadata={"kind": kind, "metavar": metavar, "help": text, **limits})


@dataclass(frozen=True)
class Options:
    data: str | None = option(str, None, "PATH", "a table, workbook, Parquet, LIBSVM "
"or .npz file, or a catalogue name; "
                              "{rank} gives each rank its own file (a built-in problem)")  # fmt: skip
    test_data: str | None = option(str, None, "PATH", "held-out rows, scored at the end")
    target: str | None = option(str, None, "COLUMN", "a table's label column, by name or 0-based number (the last)")
    positive: str | None = option(str, None, "LABEL", "this label against the rest (the later of two)")
    drop: tuple[str, ...] = option(list, (), "COLUMN", "leave this column out; may be repeated")
    categorical: tuple[str, ...] = option(list, (), "COLUMN", "one-hot encode this column whatever it holds")
    header: str | None = option(("yes", "no"), None, "", "whether a table starts with column names (detected)")
    decimal: str | None = option((".", ","), None, "MARK", "a table's decimal mark, . or , (detected)")
    delimiter: str | None = option(str, None, "D", "a table's separator: one character, tab or space (detected)")
    sheet: str | None = option(str, None, "NAME", "a workbook's sheet (the only one with cells)")
    missing: str = option(
        ("error", "fill", "drop-rows"), "error", "", "what to do with missing cells (error; fit: fill)"
    )
    sample_weight: str | None = option(str, None, "COLUMN", "the rows' weights, as if each were repeated so often")
    class_weight: Any = option(object, None, "balanced", "give each class the same total weight")
    offset: str | None = option(str, None, "COLUMN", "added to each row's margin")
    encoding: str | None = option(str, None, "NAME", "the text encoding (detected, else Windows-1252)")
    index_base: int | None = option((0, 1), None, "", "where LIBSVM indices start (0 if any index is 0)")
    scale: str = option(("none", "standard", "unit-rows"), "none", "", "standard implies --intercept (none)")
    intercept: bool = option(bool, False, "", "add a constant feature, regularised like the rest")
    free_intercept: bool = option(bool, False, "", "add an intercept that no penalty touches")
    split: str = option(str, "contiguous", "HOW", "contiguous, shuffle, by-label or dirichlet:A (contiguous)")

    problem: str = option(("linear", "barycenter"), "linear", "", "(linear)")
    loss: str = option(str, "logistic", "NAME", "logistic, softmax, squared, poisson, squared-hinge, hinge, "
                       "absolute or quantile (logistic; fit: from the target)")  # fmt: skip
    quantile: float | None = option(float, None, "Q", "the level of the quantile loss (0.5)", above=0)
    l2: float | None = option(float, None, "X", "the weight of |x|^2/2 (1/rows)", least=0)
    l1: float = option(float, 0.0, "X", "the weight of |x|_1 (0)", least=0)
    cv: int | None = option(int, None, "K", "choose the penalty by K-fold cross-validation; --l2 or --l1 may list "
                            "values with commas", least=2)  # fmt: skip
    grid: Any = option(object, None, "", "the lists of penalties, by name", python_only=True)
    constraint: Any = option(object, None, "SET", "nonnegative, box:LO:HI, ball:R, l1-ball:R or simplex (none)")
    penalty: Any = option(object, None, "", "a pair (value, prox)", python_only=True)
    support: str | None = option(str, None, "SHAPE", "a barycenter's grid, as in 8x8 or 100")
    entropy: float | None = option(float, None, "X", "a barycenter's entropy weight", above=0)

    topology: Any = option(object, None, "NAME|FILE", "ring, path, grid, grid8, torus, star, complete, exp2, "
                           "exp2-directed, one-peer, erdos-renyi[:P], "
"or an edge list, GML or GraphML (exp2)")  # fmt: skip
    weights: Any = option(object, "metropolis", "RULE|FILE", "metropolis, laplacian or a matrix (metropolis)")

    link_failure: float = option(float, 0.0, "P", "each round, each link is down with this chance (0)", least=0)
    message_loss: float = option(float, 0.0, "P", "each message is lost unnoticed with this chance (0)", least=0)
    sleep: float = option(float, 0.0, "P", "each node sits out each iteration with this chance (0)", least=0)
    compress: int | None = option((8, 4), None, "", "bits for each number that gossip sends (64)")
    on_failure: str = option(("stop", "continue"), "stop", "", "what a lost rank does to the job (stop)")

    algorithm: str = option(str, "auto", "NAME", "see --list-algorithms (auto)")
    precondition: str = option(("auto", "on", "off"), "auto", "", "step in a metric learned from the data "
                               "(auto: on for --algorithm auto with no hand-set parameter)")  # fmt: skip
    init: Any = option(object, None, "RUN", "start from that run's model")
    step_size: float | None = option(float, None, "X", "override the derived step", above=0)
    batch_size: int | None = option(int, None, "B", "override the derived batch", least=1)
    mix_rounds: int | None = option(int, None, "K", "override the derived rounds per mix", least=1)
    parameters: str = option(("practical", "theory"), "practical", "", "whose constants to use (practical)")
    comm_cost: float | None = option(float, None, "TAU", "a round's cost in row gradients (modelled)", least=0)
    confidence: float | None = option(float, None, "B", "the chance of failure that batched stochastic methods and "
                                      "online stops allow (0.05)", above=0)  # fmt: skip
    threads: int | None = option(int, None, "N", "cores for a rank's passes (SLURM_CPUS_PER_TASK, else 1)", least=1)
    seed: int = option(int, 0, "S", "the same seed gives the same bits (0)", least=0)

    tol: float | None = option(float, None, "T", "stop at this certified error relative to F(0); 0 never stops "
                               "early (1e-8; 1e-3 where the rate is sublinear)", least=0)  # fmt: skip
    max_iter: int | None = option(int, None, "K", "budget of iterations (from the method's bound)", least=0)
    max_seconds: float | None = option(float, None, "S", "budget of solving time (none)", least=0)
    max_rounds: int | None = option(int, None, "K", "budget of rounds, checked at measurements (none)", least=0)
    max_passes: float | None = option(float, None, "P", "budget of passes, checked at measurements (none)", least=0)
    log_every: int | None = option(int, None, "K", "iterations between measurements; 0: only at the end", least=0)
    timeout: float = option(float, 900.0, "S", "give up on a silent rank after this long; 0: never (900)", least=0)

    out: str | None = option(str, None, "DIR", "the run folder (a new one under runs/)")
    overwrite: bool = option(bool, False, "", "replace the run that --out holds")
    resume: bool = option(bool, False, "", "go on from the last checkpoint in --out, or start if there is none")
    checkpoint_every: int | None = option(int, None, "K", "iterations between checkpoints; 0: only at the end "
                                          "(every three minutes)", least=0)  # fmt: skip
    save_nodes: bool = option(bool, False, "", "also write nodes.npy, each node's own iterate")
    quiet: bool = option(bool, False, "", "print only warnings and errors")

    def __post_init__(self) -> None:
        self._take_lists()
        for item in fields(self):
            value = getattr(self, item.name)
            object.__setattr__(self, item.name, item.default if value is None else _checked(item, value))
        if self.resume and self.overwrite:
            raise InputError("--resume keeps a run and --overwrite replaces it; pass only one")
        if self.resume and not self.out:
            raise InputError("--resume needs --out, the folder of the run to go on with")
        if self.log_every == 0 and (self.max_rounds is not None or self.max_passes is not None):
            raise InputError("--max-rounds and --max-passes are checked at measurements, so --log-every cannot be 0")
        if self.data and "{rank}" in self.data and self.split != "contiguous":
            raise InputError("--split shares out one file, but with {rank} each rank has its own; drop one")
        if self.encoding:
            try:
                codecs.getincrementaldecoder(self.encoding)
                b"a".decode(self.encoding, "ignore")
            except LookupError:
                raise unknown_name("encoding", self.encoding, ["utf-8", "utf-16", "cp1252", "cp1251"]) from None
        if self.confidence and self.confidence >= 1:
            raise InputError(f"--confidence is the chance of failure, so it must be below 1, not {self.confidence:g}")
        if self.constraint is not None or self.penalty is not None:
            from .problems.constraints import check_pair, parse_constraint  # which loads NumPy

            object.__setattr__(self, "constraint", parse_constraint(self.constraint))
            if self.penalty is not None:
                check_pair(self.penalty, self.l1, self.constraint, self.scale)
        for name in ("link_failure", "message_loss", "sleep"):
            if getattr(self, name) >= 1:
                raise InputError(f"{flag(name)} is a chance, and must be below 1 for anything to arrive, as in 0.3")
        self._check_table()
        self._check_model()
        self._check_problem()

    def _take_lists(self) -> None:
        for item in (item for item in FLAGS if item.name in ("l2", "l1")):
            given: Any = getattr(self, item.name)
            values = given.split(",") if isinstance(given, str) and "," in given else given
            if isinstance(values, list | tuple) or getattr(values, "ndim", None):
                if not self.cv or not len(values):
                    raise InputError(f"{flag(item.name)} takes one number, with a decimal point, or with --cv a list")
                ordered = tuple(sorted({_checked(item, value) for value in values}, reverse=True))
                object.__setattr__(self, "grid", {**(self.grid or {}), item.name: ordered})
                object.__setattr__(self, item.name, min(ordered) if item.name == "l2" else max(ordered))

    @property
    def tunes_l1(self) -> bool:
        """Whether cross-validation makes its own grid for l1, since l2 is settled and l1 is not."""
        return bool(self.cv and not self.grid and self.l2 is not None and not self.l1 and not self.penalty)

    def _check_table(self) -> None:
        named = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
        object.__setattr__(self, "delimiter", named.get(str(self.delimiter), self.delimiter))
        if self.delimiter is not None and (
            len(self.delimiter) != 1 or self.delimiter in '"\r\n' or self.delimiter.isalnum()
        ):
            raise InputError(f"--delimiter must be one punctuation mark, tab or space, not {self.delimiter!r}")

    def _check_model(self) -> None:
        if not (self.class_weight in (None, "balanced") or isinstance(self.class_weight, dict)):
            raise unknown_name("--class-weight", self.class_weight, ["balanced"])
        if self.intercept and self.free_intercept:
            raise InputError("--intercept is penalised and --free-intercept is not; pass only one")

    def _check_problem(self) -> None:
        if self.problem == "linear":
            if self.support or self.entropy:
                raise InputError("--support and --entropy belong to --problem barycenter")
            return
        if not self.support or not self.entropy:
            raise InputError("a barycenter needs --support (as in 8x8 or 100) and --entropy (as in 0.02)")
        for item in fields(self):
            if item.name in OF_LINEAR_MODELS and repr(getattr(self, item.name)) != repr(item.default):
                raise InputError(f"{flag(item.name)} has no meaning for a barycenter; leave it out")
        if self.split not in ("contiguous", "shuffle"):
            raise InputError("histograms have no labels, so --split must be contiguous or shuffle")


OF_LINEAR_MODELS = (
    "test_data", "target", "positive", "scale", "intercept", "free_intercept", "loss", "quantile", "l2", "l1", "cv",
    "constraint", "penalty", "class_weight", "offset", "init",
)  # fmt: skip
FLAGS = [item for item in fields(Options) if not item.metadata.get("python_only")]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _checked(item: Field[Any], value: Any) -> Any:
    kind, name = item.metadata["kind"], flag(item.name)
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(kind, tuple):
        value = ("off", "on")[value] if isinstance(value, bool) and "on" in kind else value
        for choice in kind:
            if str(choice) == str(value):
                return choice
        raise unknown_name(name, value, map(str, kind))
    if kind is list:
        return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
    if kind is str:
        return "x".join(map(str, value)) if item.name == "support" and isinstance(value, tuple) else str(value)
    if kind in (object, bool):
        return bool(value) if kind is bool else value
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or kind is int and not (number.is_integer() and number <= 2**64):
        raise InputError(f"{name} must be a {'whole' if kind is int else 'finite'} number, not {value!r}")
    if number < item.metadata.get("least", -math.inf):
        raise InputError(f"{name} must be at least {item.metadata['least']}, not {value}")
    if number <= item.metadata.get("above", -math.inf):
        raise InputError(f"{name} must be above {item.metadata['above']}, not {value}")
    exact = isinstance(value, numbers.Integral) or str(value).isdigit()
    return int(value if exact else number) if kind is int else number
