"""A model's terms by name: what `coefficients.csv` holds, and the part of it that is shown."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .spreadsheets import as_written, csv_of
from .state import Array

INTERCEPT = "(intercept)"
MOST_SHOWN = 30
FILE = "coefficients.csv"


class TermTable(NamedTuple):
    """`numbers` has `coef`, and perhaps the Wald tests. NaN stands for none, as of an aliased term."""

    terms: list[str]
    classes: list[Any]  # of each term, for softmax
    numbers: dict[str, Array]

    def as_csv(self) -> bytes:
        table: dict[str, Any] = {"term": self.terms} | ({"class": self.classes} if self.classes else {})
        for name, values in self.numbers.items():
            table[name] = ["" if np.isnan(value) else value + 0.0 for value in values.tolist()]
        return csv_of(table.items()).encode(errors="replace")

    @classmethod
    def load(cls, path: Path) -> "TermTable":
        try:
            with open(path, newline="", encoding="utf-8") as file:
                columns = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
            terms, classes = (list(map(as_written, cells)) for cells in (columns.pop("term"), columns.pop("class", [])))
            numbers = {name: np.array([float(cell or "nan") for cell in cells]) for name, cells in columns.items()}
            return cls(terms, classes, {"coef": numbers["coef"]} | numbers)
        except (KeyError, ValueError, csv.Error) as error:
            raise InputError(f"{path} is damaged ({error})") from None

    @property
    def has_errors(self) -> bool:
        return "std_error" in self.numbers

    def largest(self) -> "TermTable":
        """In their own order. A single intercept always has a place."""
        sizes = np.nan_to_num(np.abs(self.numbers["coef"]), nan=-1)
        if not self.classes and self.terms[:1] == [INTERCEPT]:
            sizes[0] = np.inf
        return self._only(np.sort(np.argsort(-sizes, kind="stable")[:MOST_SHOWN]).tolist())

    def without_intercepts(self) -> "TermTable":
        """Without intercepts and aliased terms."""
        return self._only(
            [k for k in np.flatnonzero(~np.isnan(self.numbers["coef"])).tolist() if self.terms[k] != INTERCEPT]
        )

    def _only(self, kept: list[int]) -> "TermTable":
        return TermTable(
            [self.terms[k] for k in kept],
            [self.classes[k] for k in kept if self.classes],
            {name: values[kept] for name, values in self.numbers.items()},
        )

    def cells(self) -> list[list[str]]:
        """For people, with the headings first."""
        table = [["term", *["class"] * bool(self.classes), "estimate"]]
        table[0] += ["std. error", "95% interval", "p"] if self.has_errors else []
        for k, term in enumerate(self.terms):
            own = {name: float(values[k]) for name, values in self.numbers.items()}
            row = [
                term,
                *map(str, self.classes[k : k + 1]),
                "aliased" if np.isnan(own["coef"]) else _short(own["coef"]),
            ]
            if self.has_errors and not np.isnan(own["std_error"]):
                interval = f"{_short(own['ci_low'])} to {_short(own['ci_high'])}"
                row += [
                    _short(own["std_error"]),
                    interval,
                    "< 1e-300" if own["p_value"] < 1e-300 else f"{own['p_value']:.2g}",
                ]
            table.append(row + [""] * (len(table[0]) - len(row)))
        return table

    def caption(self, errors: dict[str, Any] | None) -> str:
        """`errors` is the summary's field."""
        count = len(self.terms)
        text = f"the {MOST_SHOWN} largest of the {count:,} in {FILE}" if count > MOST_SHOWN else f"as in {FILE}"
        if not (errors and self.has_errors):
            return text
        clusters = f", in {errors['clusters']:,} clusters of {errors['cluster']!r}" if "cluster" in errors else ""
        return f"{text}, with {errors['kind']} errors{clusters}"


def _short(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:#.4g}".removesuffix(".") if value else "0"
