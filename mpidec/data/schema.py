"""How a file's rows become numbers. The nodes agree on it, and the model keeps it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ..common.state import Array
from ..common.team import ALONE, Team
from .matrix import Matrix

if TYPE_CHECKING:
    from .readers.ranges import Sharing

MISSING = "(missing)"  # the category of missing cells
Record = dict[str, Any]  # JSON that a reduction can carry
Pool = Callable[[Callable[[], Record]], Record]  # merges what each node makes, or raises any one's InputError on all
Split = Callable[[int, Callable[[], Array]], Array]  # (row count, all labels on demand) -> own row numbers


class Reading(NamedTuple):
    """The user's hints for reading a file."""

    target: str | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    index_base: int | None = None
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    spellings: str | None = None
    summary_rows: str | None = None
    skip_lines: int | None = None
    quotes: str | None = None
    labelled: bool = True
    delimiter: str | None = None
    sheet: str | None = None
    missing: str = "error"
    sample_weight: str | None = None
    offset: str | None = None
    cluster: str | None = None
    na_values: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()  # columns to copy to the predictions
    tidy: bool = False  # decide what `fit` decides: leave out identifiers, dates and rows of totals
    has_classes: bool = False  # the user has said that the target does
    least_kept: float = 0.0  # the fraction of the rows that must be left when those with a missing cell are skipped
    impute: bool = False  # a gap or a level that training never saw gets a value. Otherwise its row is skipped
    not_ascii: bytes | None = None  # a sample that shows the encoding, if the ranks have looked for one together
    own_file: bool = False  # the other ranks cannot read it, and none of its cells may reach them
    masked: bool = False  # the run is confidential, so records are pooled as counts and need no sketch
    least_named: int = 1  # rows of a level or a class, with fewer of which a site does not name it
    team: Team = ALONE
    known: "Schema | None" = None  # what the training data has shown

    @property
    def predicts(self) -> bool:
        return self.known is not None and not self.labelled


@dataclass
class Schema:
    """Models hold it, so a new field needs a default."""

    features: int = 0
    index_base: int | None = None  # of LIBSVM files
    # Of tables: every column in order, the label's, the unused ones, and each text column's values.
    columns: list[str] = field(default_factory=list)
    header: bool = False
    target: str | None = None
    dropped: list[str] = field(default_factory=list)
    categories: dict[str, list[str]] = field(default_factory=dict)
    # Of classifiers: the negative and the positive label, and whether the negative stands for all others.
    classes: list[Any] = field(default_factory=list)
    against_rest: bool = False
    label_type: str | None = None  # the dtype of labels that came as an array
    # The mark that groups a column's thousands, and the decimal mark, where the training data showed them.
    grouped: dict[str, str] = field(default_factory=dict)
    decimal: str | None = None
    # Of a data frame's columns: their dtypes if they are times, and else nothing.
    types: dict[str, str] = field(default_factory=dict)
    sample_weight: str | None = None
    offset: str | None = None
    missing: str = "error"
    means: dict[str, float] = field(default_factory=dict)  # that fill a numeric column's missing cells
    flagged: list[str] = field(default_factory=list)  # numeric columns with a feature that marks those cells
    baselines: dict[str, str] = field(default_factory=dict)  # each text column's value that has no feature
    # Further spellings of a missing cell: the user's for all columns, and those found in each.
    na_values: list[str] = field(default_factory=list)
    missing_codes: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # that a column's numbers carry, such as $ or %
    spellings: str | None = None  # whether the user had them merged or kept
    labels_as_written: bool = False  # some of the training labels differed only in their spelling

    @classmethod
    def from_record(cls, record: Record) -> "Schema":
        """From `vars` of one, which an earlier release may have saved. Up to 0.7.0 a type could be "flag"."""
        types = {name: "" if kind == "flag" else kind for name, kind in record.get("types", {}).items()}
        return replace(cls(**record), types=types)

    @property
    def inputs(self) -> list[str]:
        unused = {self.target, self.sample_weight, self.offset, *self.dropped}
        return [name for name in self.columns if name not in unused]

    def features_of(self, column: str) -> list[str]:
        if column in self.categories:
            return [f"{column}={value}" for value in self.categories[column]]
        return [column, f"{column}={MISSING}"] if column in self.flagged else [column]

    def feature_names(self) -> list[str]:
        return [feature for column in self.inputs for feature in self.features_of(column)]


@dataclass(eq=False, repr=False)
class Rows:
    """`labels` holds floats or strings. `place(k)` says where row k came from, for messages."""

    matrix: Matrix
    labels: Array | None
    place: Callable[[int], str]
    weights: Array | None = None
    offsets: Array | None = None
    clusters: Array | None = None  # their names
    literal: bool = False  # no word among the labels marks a missing one
    present: Array | None = None  # for predicting: which of the file's rows these are
    kept: dict[str, list[str]] = field(default_factory=dict)


class Source:
    """One node's view of its input. Loading calls `layout`, `survey` and `rows`, and pools each result."""

    name: str
    notes: list[str]
    heeds: tuple[str, ...] = ()  # those flags for a file's dialect that its format has a use for
    nominal: Sequence[str] = ()  # the columns whose categories the nodes' files declare
    texts: Sequence[str] = ()  # and those that they type as text
    unproven_header_line: int | None = None  # where its column names come from, if that line may be a row
    regrouped: Array | None = None  # the numbers of this node's rows, where they are not those of the split

    def count_together(self, sharing: "Sharing") -> None:
        """Collective, and before all else, if the ranks share a file that `ranges.can_divide`."""

    def layout(self) -> Record:
        """The kind of file and, for a table, its columns."""
        raise NotImplementedError

    def plain_rows(self) -> Rows | None:
        """Those of a script, if they are arrays that need no schema."""
        return None

    def survey(self, schema: Schema, split: Split | None) -> Record:
        """Take this node's rows, or all if `split` is None, and report what they hold."""
        raise NotImplementedError

    def prepare(self, schema: Schema, split: Split | None) -> None:
        """Take this node's rows."""

    def skip_totals(self, schema: Schema, pool: Pool) -> None:
        """After `prepare`. `pool` joins the nodes that share the file."""

    def screen(self, schema: Schema, split: Split | None) -> Record:
        """As `survey`, but with counts in the place of each column's text."""
        return {"rows": 0}

    def lie_in_counts(self, names: list[str], rows: int) -> Record:
        """For each column, whether it has a number that a count of the rows from 0 lacks, and from 1."""
        return {}

    def examples(self, name: str) -> Record:
        """The first cell of each kind in a column, for the message that refuses it."""
        return {}

    def adopt(self, survey: Record) -> None:
        """Take in what all nodes have reported."""

    def own_levels(self, name: str) -> list[str]:
        """Those that this node has in a text column, named or not."""
        return []

    def totals(self, schema: Schema) -> Record:
        """The count and the sum of the cells that each numeric column has."""
        return {}

    def rows(self, schema: Schema, split: Split | None) -> Rows:
        raise NotImplementedError
