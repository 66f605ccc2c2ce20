"""scikit-learn's wrappers around a fit. Each decides from one rank's rows, so ranks may fit different things."""

import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_SEARCH = (
    "{name} scores on each rank's own rows, so the ranks can choose differently; "
    "to choose a penalty on all rows use cv, as in options={{'cv': 5}}"
)
_CLASSES = "{name} needs the same classes and codes on every rank; for several classes use the softmax loss"
_FEATURES = "{name} draws other features on each rank; give it a random_state and equal shards, or all features"
_LEARNED = (
    "{name} has learned something else on each rank, so the ranks' {what} differ in meaning; "
    "fit it once for all, or use scale='standard'"
)


@dataclass
class Wrappers:
    same: dict[str, Any] = field(default_factory=dict)  # by the message that refuses a difference
    advice: str = ""  # for any other difference


def _callers() -> Iterator[Any]:
    frame: Any = sys._getframe()
    while frame := frame.f_back:
        yield frame


def _learned(thing: Any, depth: int = 0) -> Any:
    """What a transformer has learned, in a form that compares."""
    if isinstance(thing, np.ndarray):
        return zlib.crc32(repr(thing.tolist()).encode() if thing.dtype.hasobject else thing.tobytes())
    if isinstance(thing, list | tuple):
        return [_learned(part, depth) for part in thing]
    if isinstance(thing, dict):
        return (
            zlib.crc32(repr(sorted(thing.items(), key=repr)).encode())
            if all(np.isscalar(v) for v in thing.values())
            else None
        )
    if hasattr(thing, "get_params") and depth < 4:
        fitted = (
            name
            for name in vars(thing)
            if name.endswith("_")
            and not name.startswith(("_", "n_", "feature_names"))
            or name in ("steps", "transformer_list")
        )
        return [_learned(getattr(thing, name), depth + 1) for name in fitted]
    return None


def around() -> Wrappers:
    found = Wrappers()
    for frame in _callers() if "sklearn" in sys.modules else ():
        module = frame.f_globals.get("__name__", "")
        if not module.startswith("sklearn."):
            continue
        wrapper = frame.f_locals.get("self")
        name = type(wrapper).__name__
        if frame.f_code.co_name == "_parallel_build_estimators":
            found.same[_FEATURES.format(name="a bagging ensemble")] = _learned(frame.f_locals.get("features"))
        if frame.f_code.co_name != "fit":
            continue
        if name.endswith(("SearchCV", "RFECV", "SequentialFeatureSelector", "TunedThresholdClassifierCV")):
            found.advice = _SEARCH.format(name=name)
        elif module == "sklearn.multiclass":
            found.same[_CLASSES.format(name=name)] = [
                _learned(getattr(wrapper, key, None)) for key in ("classes_", "code_book_")
            ]
        elif module == "sklearn.pipeline":
            for step, transformer in wrapper.steps[:-1]:
                found.same[_LEARNED.format(name=f"the pipeline's step {step!r}", what="features")] = _learned(
                    transformer
                )
        elif hasattr(wrapper, "transformer_"):
            found.same[_LEARNED.format(name=name, what="targets")] = _learned(wrapper.transformer_)
    return found
