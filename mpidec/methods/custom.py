"""A user's own method. `Method` stands apart from `Solver`, so that all names but a few belong to its subclasses."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..common.state import Array
from ..errors import AgreedError, InputError, listed, unknown_name
from ..network.exchange import Network
from ..problems.composite import CompositeProblem
from . import containers
from .base import PrimalSolver
from .catalogue import BUILT_IN_NAMES, CATALOGUE, REGISTERED, Entry
from .parts import planning
from .settings import Settings
from .traits import FAULTS, Trait, traits_where

TIME_CONSTANT = 1e4  # nothing is known of the method, so its default budget is generous
_FAULTS = {str(fault.name).lower().replace("_", "-"): fault for fault in FAULTS}


class Method:
    """One node's part of a decentralized method. Subclass it, and pass the class to `register_method`.

    `init` sets up the state and `step` does one iteration. `self.x` is this node's iterate, and starts
    at 0. Attributes that are arrays, numbers, text or NumPy generators go into checkpoints, and so do
    dictionaries and lists of those. Any other attribute must stay as `init` made it.
    """

    def __init__(self, problem: CompositeProblem, network: Network, settings: Settings, **variant: Any) -> None:
        self.problem = problem
        self.network = network
        self.settings = settings
        self.parameters: dict[str, Any] = {}
        self.x: Array = problem.start.copy()
        self.init(**variant)

    @cached_property
    def rng(self) -> "np.random.Generator":
        """This node's own random numbers, which follow from the user's seed."""
        return np.random.default_rng([self.settings.seed, self.network.rank, 4])

    def init(self, *args: Any, **variant: Any) -> None:
        """Derive the parameters and set up the state."""

    def step(self) -> None:
        """Do one iteration. Every node must make the same calls to `self.network`."""
        raise NotImplementedError


class Registered(PrimalSolver):
    """Drives a user's method."""

    def prepare(self) -> None:
        self.network.links.sleep_by_iteration()
        self.problem.agree_on_constants()

    def init(self, kind: type[Method]) -> None:
        self.method = kind(self.problem, self.network, self.settings)
        self.parameters = self.method.parameters
        self._from_init = self._digests()
        self.forecast = planning.forecast(self, TIME_CONSTANT, passes=1)

    def _attributes(self) -> dict[str, Any]:
        slots = (name for kind in type(self.method).__mro__ for name in getattr(kind, "__slots__", ()))
        own = vars(self.method) | {name: getattr(self.method, name) for name in slots if hasattr(self.method, name)}
        return {name: value for name, value in own.items() if name not in ("problem", "network", "settings")}

    def _digests(self) -> dict[str, object]:
        """Of the attributes that a checkpoint cannot hold. `parameters` only describes the method."""
        shared = self.method, self.problem, self.network, self.settings
        return {
            name: containers.digest(value, shared)
            for name, value in self._attributes().items()
            if name != "parameters" and containers.packed(value) is None
        }

    def require_whole_state(self) -> None:
        changed = [name for name, digest in self._digests().items() if digest != self._from_init.get(name)]
        changed = self.network.control.merge(changed, lambda a, b: sorted({*a, *b}))
        if changed:
            raise AgreedError(
                f"a checkpoint cannot hold the attribute {listed(map(repr, changed))} of {type(self.method).__name__}, "
                "which changes after init. Keep state in arrays, numbers and NumPy generators, or in plain "
                "dictionaries, lists and tuples of those"
            )

    def _listed(self) -> list[Array]:
        held = {name: value for name, value in self._attributes().items() if containers.packed(value) is not None}
        return containers.packed(held) or []

    def _take_listed(self, arrays: list[Array]) -> None:
        for name, value in containers.unpacked(arrays, self._attributes()).items():
            setattr(self.method, name, value)
        self.parameters = self.method.parameters

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.method.x

    def iterate(self, iterations: int) -> Iterator[int]:
        for _ in range(iterations):
            self.method.step()
            self.network.links.end_iteration()
        self.parameters = self.method.parameters  # which it may have replaced
        yield iterations


def register_method(
    name: str,
    method: type[Method],
    *,
    l1: bool = False,
    needs_l2: bool = False,
    directed: bool = False,
    sublinear: bool = False,
    faults: str | Iterable[str] = (),
) -> None:
    """Make a `Method` subclass for smooth losses available as `algorithm=name`. Call it on every rank.

    The keywords say whether it handles l1, needs l2 > 0, runs on directed graphs, and converges
    only sublinearly, which makes the default tolerance 1e-3. `faults` are those that it claims to bear:
    any of link-failure, message-loss, sleep and changing-graph.
    """
    if name == "auto" or name in BUILT_IN_NAMES:
        raise InputError(f"{name!r} is a built-in method; choose another name")
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"a method's name also names its folder, so {name!r} must be letters, digits and -_.+")
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise InputError(f"method {name!r} must be a subclass of mpidec.Method")
    claimed = {Trait.PROX: l1, Trait.NO_L2: not needs_l2, Trait.DIRECTED: directed, Trait.SUBLINEAR: sublinear}
    traits = Trait.SMOOTH | Trait.FUNCTION | traits_where({**claimed})
    for fault in [faults] if isinstance(faults, str) else faults:
        if fault not in _FAULTS:
            raise unknown_name("fault", fault, _FAULTS)
        traits |= _FAULTS[fault]
    CATALOGUE[name] = Entry(name, REGISTERED, partial(Registered, kind=method), traits)
