"""A user's own method. `Method` stands apart from `Solver`, so that all names but a few belong to its subclasses."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.state import Array
from ..errors import AgreedError, InputError, listed, unknown_name
from ..network.exchange import Network
from ..problems.composite import CompositeProblem
from . import containers
from .base import Report, Solver, Timetable
from .catalogue import BUILT_IN_NAMES, CATALOGUE, REGISTERED, Entry
from .parts import planning
from .settings import Settings
from .traits import FAULTS, Trait, traits_where

if TYPE_CHECKING:
    from ..preconditioners.learned import LearnedGeometry

TIME_CONSTANT = 1e4  # nothing is known of the method, so its default budget is generous
_FAULTS = {str(fault.name).lower().replace("_", "-"): fault for fault in FAULTS}


class Method:
    """One node's part of a decentralized method. Subclass it, and pass the class to `register_method`.

    `init` sets up the state and `step` does one iteration. `self.x` is this node's iterate, and starts
    at 0. Attributes that are arrays, numbers, text or NumPy generators go into checkpoints, and so do
    dictionaries and lists of those. Any other attribute must stay as `init` made it.
    """

    prices: Array  # for coupled variables: this node's estimate of them, which `init` must set

    def __init__(self, problem: Any, network: Network, settings: Settings, **variant: Any) -> None:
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


class Registered(Solver[Any]):
    """Drives a user's method, which sees `_shown` as its problem."""

    def prepare(self) -> None:
        self.network.links.sleep_by_iteration()
        self.problem.agree_on_constants()
        self._shown = self.problem

    def init(self, kind: type[Method]) -> None:
        self._kind = kind
        self._begin()
        self.forecast = planning.forecast(self, TIME_CONSTANT, passes=1)

    def _begin(self) -> None:
        self.method = self._kind(self._shown, self.network, self.settings)
        self.parameters = self.method.parameters
        self._from_init = self._digests()

    def _attributes(self) -> dict[str, Any]:
        slots = (name for kind in type(self.method).__mro__ for name in getattr(kind, "__slots__", ()))
        own = vars(self.method) | {name: getattr(self.method, name) for name in slots if hasattr(self.method, name)}
        return {name: value for name, value in own.items() if name not in ("problem", "network", "settings")}

    def _digests(self) -> dict[str, object]:
        """Of the attributes that a checkpoint cannot hold. `parameters` only describes the method."""
        shared = self.method, self._shown, self.network, self.settings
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


class RegisteredCoupled(Registered):
    """Its method keeps `prices` beside x, which the certificate starts from."""

    def prepare(self) -> None:
        self.network.links.sleep_by_iteration()
        self._shown = self.shown = self.problem.for_own_method()

    def init(self, kind: type[Method]) -> None:
        super().init(kind)
        shapes = np.shape(self.x), np.shape(getattr(self.method, "prices", 0))
        if self.network.control.any(shapes != (self.problem.start.shape, (self.problem.features,))):
            raise AgreedError(
                f"from init on, {kind.__name__} must keep its rank's variables in x, and its estimate of the "
                f"{self.problem.features} prices in prices"
            )

    def dual_variables(self) -> Array:
        prices = np.asarray(self.method.prices, float)
        return np.where(self.problem.sums.is_member, prices * self.problem.survey.units, 0.0)

    def report(self) -> Report:
        return Report(np.array(self.x, float), [self.dual_variables()])

    def timetable(self, iteration: int) -> Timetable:
        return Timetable(measurement=4 + iteration // 20)  # as for admm


class InNorm:
    """A problem in the norm of a learned preconditioner M. Its gradient is M^-1 times the plain one."""

    def __init__(self, problem: CompositeProblem, geometry: "LearnedGeometry") -> None:
        self._problem = problem
        self._geometry = geometry
        self.start = problem.start
        self.terms = problem.terms
        self.l1 = problem.l1
        self.prox = geometry.prox

    def gradient(self, x: Array, indices: Any = None) -> Array:
        return self._geometry.direction(self._problem.gradient(x, indices))

    @property
    def smoothness(self) -> float:
        return self._geometry.smoothness

    @property
    def l2(self) -> float:
        """Methods take it for the strong convexity."""
        return self._geometry.convexity


class RegisteredPreconditioned(Registered):
    """The preconditioner is checked and renewed as for a built-in method. Nothing is known of how a user's state
    would carry over to a new one, so the method then begins again, from the nodes' mean.
    """

    geometry: "LearnedGeometry"

    def prepare(self) -> None:
        from ..preconditioners.learned import LearnedGeometry

        self.network.links.sleep_by_iteration()
        self.geometry = LearnedGeometry(self.problem, self.network, bool(self.settings.step_size), self.settings.tol)
        self._shown = InNorm(self.problem, self.geometry)

    def iterate(self, iterations: int) -> Iterator[int]:
        learned = self.geometry
        while iterations or not learned.countdown:
            for count in super().iterate(min(iterations, learned.countdown)):
                learned.count(count)
                iterations -= count
                yield count
            if not learned.countdown:
                if learned.check(self.problem.snapshot(np.ascontiguousarray(self.x, float))):
                    self._shown.start = self.network.tree.mean(learned.point)
                    self._begin()
                yield 0

    def timetable(self, iteration: int) -> Timetable:
        return Timetable(check=self.geometry.countdown)

    def _take_listed(self, arrays: list[Array]) -> None:
        self._saved = arrays

    def _restored(self) -> None:
        """Only now is the preconditioner back, from which `init` derives its parameters."""
        self._begin()
        super()._take_listed(self._saved)


def register_method(
    name: str,
    method: type[Method],
    *,
    l1: bool = False,
    needs_l2: bool = False,
    directed: bool = False,
    sublinear: bool = False,
    faults: str | Iterable[str] = (),
    coupled: bool = False,
    precondition: bool = False,
) -> None:
    """Make a `Method` subclass for smooth losses available as `algorithm=name`. Call it on every rank.

    The keywords say whether it handles l1, needs l2 > 0, runs on directed graphs, and converges
    only sublinearly, which makes the default tolerance 1e-3. `faults` are those that it claims to bear:
    any of link-failure, message-loss, sleep and changing-graph. A `coupled` method is for `minimize_coupled`
    alone. With `precondition`, it runs in the learned preconditioner's norm if a run asks for that.
    """
    if name == "auto" or name in BUILT_IN_NAMES:
        raise InputError(f"{name!r} is a built-in method; choose another name")
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"a method's name also names its folder, so {name!r} must be letters, digits and -_.+")
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise InputError(f"method {name!r} must be a subclass of mpidec.Method")
    claimed = {Trait.PROX: l1, Trait.NO_L2: not needs_l2, Trait.DIRECTED: directed, Trait.SUBLINEAR: sublinear}
    if coupled and precondition:
        raise InputError(f"method {name!r}: coupled variables have no preconditioner, so leave out precondition")
    traits = Trait.COUPLED if coupled else Trait.SMOOTH | Trait.FUNCTION
    traits |= traits_where({**claimed, Trait.PRECONDITIONS: precondition})
    for fault in [faults] if isinstance(faults, str) else faults:
        if fault not in _FAULTS:
            raise unknown_name("fault", fault, _FAULTS)
        traits |= _FAULTS[fault]

    def build(problem: Any, network: Network, settings: Settings) -> Registered:
        driver = RegisteredPreconditioned if settings.precondition else Registered
        return (RegisteredCoupled if coupled else driver)(problem, network, settings, kind=method)

    CATALOGUE[name] = Entry(name, REGISTERED, build, traits)
