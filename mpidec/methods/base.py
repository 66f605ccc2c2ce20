"""What every built-in method is: `init` and `step` over explicit state, and what the driver may ask of it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..common import costs
from ..common.state import Array, Stateful
from ..network.exchange import Network
from ..network.mixers import Chebyshev
from ..network.stopping import counting_from
from ..options import Options
from ..preconditioners.geometry import Geometry
from ..problems.base import Figures, Problem, Snapshot

DEFAULT_CONFIDENCE = 0.05


class Settings(NamedTuple):
    """The user's options, and what the driver has settled. None means: derive it."""

    options: Options
    tol: float = 1e-8
    precondition: bool = False

    @property
    def step_size(self) -> float | None:
        return self.options.step_size

    @property
    def batch_size(self) -> int | None:
        return self.options.batch_size

    @property
    def mix_rounds(self) -> int | None:
        return self.options.mix_rounds

    @property
    def comm_cost(self) -> float | None:
        return self.options.comm_cost

    @property
    def confidence(self) -> float | None:
        return self.options.confidence

    @property
    def seed(self) -> int:
        return self.options.seed

    @property
    def theory(self) -> bool:
        return self.options.parameters == "theory"

    def planned_convexity(self, geometry: Geometry) -> float:
        """mu, or for planning a budget without it, the mu that would shift F by about the tolerance."""
        return geometry.convexity or geometry.smoothness * min(1e-4, max(self.tol, 1e-9))


class Solver(Stateful):
    """One node's part of a method. All nodes make one together, and then advance it together."""

    x: Array  # this node's iterate
    sums_exactly = False  # so it knows its `exact_figures` after each iteration
    figures = np.full(4, np.nan)  # those, once it has summed them
    proves_its_figures = False  # so their bound may end the run

    def __init__(self, problem: Problem, network: Network, settings: Settings, **variant: Any) -> None:
        self.problem, self.network, self.settings = problem, network, settings
        self.parameters: dict[str, Any] = {}  # for the summary
        self._geometry = Geometry(problem)
        self._time_constant = 1e4
        self._iteration_cost = costs.INTERPRETER + problem.pass_cost + self._round_cost()
        self.prepare()
        self.init(**variant)

    # What a method defines.

    def prepare(self) -> None:
        """Set x, and agree on the geometry while all nodes are sure to take part."""
        self.x = self.problem.start.copy()
        self.problem.agree_on_bounds()

    def init(self, *args: Any, **variant: Any) -> None:
        """Derive the parameters, set up the state, and call `plan`."""

    def step(self) -> None:
        raise NotImplementedError

    def advance(self, iterations: int) -> None:
        done = 0
        with counting_from(lambda: done):
            while done < iterations:
                self.step()
                self.problem.pace.commit()
                done += 1

    def output(self) -> Array:
        """This node's answer so far."""
        return self.x

    def duals(self) -> list[Array]:
        """Candidates for the dual point of a duality gap."""
        return []

    def dual_variables(self) -> Array:
        """What a warm start needs beside x: the prices of coupled variables, or a dual method's own iterate."""
        return np.zeros(0)

    def exact_figures(self) -> Figures | None:
        return None if math.isnan(self.figures[0]) else Figures(*self.figures.tolist())

    def steps_to_snapshot(self, at_least: int) -> int | None:
        """When a full pass will next be at hand, if the method makes them on a schedule."""
        return None

    def fresh_snapshot(self) -> Snapshot | None:
        return None

    def steps_to_measurement(self, iteration: int) -> int | None:
        """If the cost model does not suit it."""
        return None

    def steps_to_review(self) -> int | None:
        """When the nodes will next review a learned metric."""
        return None

    def before_restore(self, state: dict[str, Array]) -> None:
        """A checkpoint is about to replace the method's state with this."""

    def require_whole_state(self) -> None:
        """Collective. Refuse to go on if a checkpoint would lack some of the state."""

    # What the driver reads. These are properties because public attributes would go into checkpoints.

    @property
    def geometry(self) -> Geometry:
        return self._geometry

    @property
    def time_constant(self) -> float:
        """The iterations that cut the error by e."""
        return self._time_constant

    @property
    def iteration_cost(self) -> float:
        return self._iteration_cost

    @property
    def comm_cost(self) -> float:
        """tau: a round's cost in row gradients."""
        given = self.settings.comm_cost
        return (self._round_cost() + 3 * self.problem.call_cost) / self.problem.row_cost if given is None else given

    @property
    def recovers(self) -> bool:
        """Whether it would take back iterates that blow up."""
        return self.geometry.recovers

    @property
    def warnings(self) -> list[str]:
        """What the user should know of how the run went."""
        return []

    def is_sound(self) -> bool:
        return self.recovers or bool(np.isfinite(self.x).all())

    # What a method may use.

    def plan(self, time_constant: float, work: float, rounds: float = 1, vectors: int = 1) -> None:
        """Tell the driver how many iterations cut the error by e, and what one costs beside its rounds."""
        self._time_constant = time_constant
        self.network.links.hold_each_graph_for(max(1, round(rounds)))
        work += costs.PROJECTION if self.problem.penalty_with_rows else 0
        self._iteration_cost = work + rounds * (costs.INTERPRETER + self._round_cost(vectors))

    def chebyshev_mixer(self, scale: float, depth: float = 3) -> Chebyshev:
        spectrum = self.network.spectrum
        rounds = self.settings.mix_rounds or math.ceil(depth * math.sqrt(spectrum.hi / spectrum.lo))
        mixer = Chebyshev(self.network, rounds, scale)
        self.parameters["mix_rounds"] = mixer.rounds
        return mixer

    @property
    def accuracy(self) -> float:
        """The papers' epsilon: the error in F that the run aims for."""
        return max(self.settings.tol, 1e-14) * (self.problem.scale or 1.0)

    @property
    def planned_convexity(self) -> float:
        return self.settings.planned_convexity(self.geometry)

    @property
    def confidence_factor(self) -> float:
        """ln(N / beta), by which batches grow so that a run of N iterations fails with a chance of at most beta."""
        settings = self.settings
        if not (settings.confidence or settings.theory):
            return 1.0
        iterations = max(3.0, self._time_constant * math.log(1 / min(max(settings.tol, 1e-14), 0.5)))
        return math.log(iterations / (settings.confidence or DEFAULT_CONFIDENCE))

    def _round_cost(self, vectors: int = 1) -> float:
        return costs.exchange(vectors * self.problem.features, self.network.max_degree)
