"""What other releases wrote, in today's terms. No other code knows their records or their checkpoints.

A run that another release began keeps its settings, its trace and its counts, and starts warm from its model. Nothing
of its method's own state is read, so a change to a method needs no new format.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import __version__
from ...common.state import Array
from ...data.schema import Schema
from ...options import Options

Record = dict[str, Any]  # the content of run.json, comparison.json, or of a cross-validation's checkpoint

# These parts of an identity follow from how a release reads and chooses, and not from what the user asked for.
_OF_THE_RELEASE = "version", "rules", "earlier", "working_set", "rows", "data"
_SAME_SUMS = 1e-9  # of two fingerprints: far above their rounding, and far below what one changed cell does


def is_current(identity: dict[str, Any]) -> bool:
    return identity.get("version") == __version__


def format_of(identity: dict[str, Any]) -> int | None:
    """Of the releases up to 0.7.0, which named no version in an identity. The first named no format either."""
    return None if "version" in identity else identity.get("rules", 1)


def settings_of(identity: dict[str, Any]) -> dict[str, Any]:
    """What a resume must repeat. A release that lacked a setting ran with its default, and with no preconditioner."""
    implied: Record = {"faults": {}, "precondition": "off" if identity.get("algorithm") else None}
    settings = Options().fixed_on_resume() | implied | identity
    return {name: value for name, value in settings.items() if name not in _OF_THE_RELEASE}


def differs_by_rounding(name: str, then: Any, now: Any) -> bool:
    """Two marks of a coupled problem came from a projection, which each release found in its own way."""
    return name == "coupled" and np.allclose(np.array(then, float), np.array(now, float), [0, 1e-5, 0, 0, 1e-5], 0)


class Left(NamedTuple):
    """What a release left of a run. Only one that has ended has a schema and a summary."""

    record: Record
    schema: Schema | None
    summary: Record


def inheritance(left: Left, options: Options, is_fit: bool) -> dict[str, Any] | None:
    """What a run keeps from the release that began it, or None if that is this one. It goes into the run's identity.

    `options` holds the settings that the user left to that release's defaults, and `choice` the penalty that its
    cross-validation chose.
    """
    identity = left.record["identity"]
    if is_current(identity):
        return identity["earlier"]
    earlier = identity.get("earlier") or {"format": format_of(identity), "options": {}}
    recorded = _recorded_options(left, options)
    if is_fit and format_of(identity):
        recorded |= _defaults_of_fit(left, options)
    recorded |= earlier["options"]
    choice = [identity["l2"], identity["l1"]] if identity.get("cv") and "l2" in identity else None
    return earlier | {"options": recorded, "choice": choice}


def _recorded_options(left: Left, options: Options) -> dict[str, Any]:
    settings = settings_of(left.record["identity"])
    schema = left.schema
    recorded = {name: settings[name] for name in options.assumed if name in settings and name != "loss"}
    if "loss" in left.record.get("problem", {}) and not options.cv:  # 1/rows, and the rows may now be more or fewer
        recorded["l2"] = settings["l2"]
    if schema and schema.columns and options.data:  # what it decided about each column stands
        asked = {*schema.categories, *options.categorical, options.cluster}
        recorded["drop"] = [name for name in schema.dropped if name not in asked]
        recorded["numeric"] = [name for name in schema.inputs if name not in asked]
    return recorded


def _defaults_of_fit(left: Left, options: Options) -> dict[str, Any]:
    """Those that it had up to 0.7.0, and that no record holds."""
    defaults = {"spellings": "merge"}
    if options.offset:
        defaults["loss"] = left.record["identity"]["loss"]
    if options.cluster:
        defaults["clusters"] = "within-sites"
    has_errors = "aliased" in left.summary
    kind = left.summary.get("errors", {"kind": "classical"})["kind"]
    if options.sample_weight and not (options.errors or options.cluster) and has_errors and kind == "classical":
        defaults["weight_kind"] = "frequency"
    return defaults


def keeps_its_links(earlier: dict[str, Any] | None) -> bool:
    """The first release misread some graph files, so its runs stay on the links that they recorded."""
    return earlier is not None and earlier["format"] == 1


def has_same_rows(record: Record, identity: dict[str, Any], fingerprint: Array) -> bool:
    """Whether this release has read the rows that the record's did."""
    was = record["identity"]
    if was["rows"] != identity["rows"]:
        return False
    if was.get("data") == identity.get("data"):
        return True
    # The first format took its checksum after scaling, and of the built-in problem too.
    return format_of(was) == 1 and all(
        math.isclose(then, now, rel_tol=_SAME_SUMS)
        for then, now in zip(record["fingerprint"], fingerprint, strict=True)
    )


def may_read_differently(record: Record, then: Schema | None, name: str, now: Schema, rows: int) -> bool:
    """Whether rows that differ may be the same table, as this release reads it. If nothing but their values differs,
    the file has changed. A killed run has no schema to tell that by.
    """
    if not now.columns or Path(record["data"]).name != Path(name).name:
        return False
    return then is None or record["rows"] != rows or then.feature_names() != now.feature_names()


def tuning_of(comparison: Record) -> dict[str, Any]:
    """The first format tuned only the step, and noted no cost for a trial, so its unfinished searches begin again."""
    tuning = comparison["tuning"]
    for found in tuning.values():
        if "chosen" in found:
            found.setdefault("options", {"step_size": None if found["factor"] == 1 else found["chosen"]})
        else:
            found["trials"] = [trial for trial in found["trials"] if "cost" in trial]
    return tuning


def can_go_on_searching(was: dict[str, Any], state: dict[str, Array], now: dict[str, Any], classifies: bool) -> bool:
    """With a cross-validation's checkpoint. Up to format 7 classes had other folds, which one search must not mix."""
    is_finished = state["counts"][0] == state["losses"].size
    return was.get("data") == now.get("data") and (is_finished or not classifies or format_of(was) is None)


def old_point(arrays: dict[str, Array], about: Record, classes: int, size: int) -> tuple[Array, Array]:
    """From a checkpoint of the formats 1 to 7: its node's answer in the method's units, and any dual variables.

    `about` is the `problem` of the run's record. A method that ran inside another was saved under `inner`. Before
    format 4, x also had the columns that no row has.
    """
    inner = "method."
    while any(name.startswith(f"{inner}inner.") for name in arrays):
        inner += "inner."

    def first(*names: str) -> Array:
        return next((arrays[inner + name] for name in names if inner + name in arrays), np.zeros(0))

    answer = "average" if first("count").any() else "x"  # GT-SAGA counts the iterates in its average, if it keeps one
    x = first("local.x", "witness") if "coupling_rows" in about else first(answer)
    if "method.columns" in arrays:  # a working set
        whole = np.zeros((classes, size // classes))
        whole[:, arrays["method.columns"]] = x.reshape(classes, -1)
        x = whole.ravel()
    return x, first("prices", "y")


def with_stable_part(arrays: dict[str, Array]) -> dict[str, Array]:
    """A checkpoint of the formats 1 to 7, with its counts and its trace where later ones have them."""
    moved = {"counts": "stable.counts", "trace": "stable.trace", "clock.before": "stable.seconds"}
    return {moved.get(name, name): array for name, array in arrays.items()}
