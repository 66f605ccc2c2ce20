"""What every method is: `init` and `step` over explicit state."""

import math
from dataclasses import dataclass
from typing import Any

from .. import costs
from ..metrics.geometry import Geometry
from ..network.exchange import Network
from ..network.mixers import Chebyshev
from ..options import Options
from ..problems.base import Figures, Problem, Snapshot
from ..rules import NEWEST, Rules
from ..state import Array, Stateful

DEFAULT_CONFIDENCE = 0.05


@dataclass(frozen=True)
class Settings:
    """The user's options, and what the driver has settled. None means: derive it."""

    options: Options
    tol: float = 1e-8
    precondition: bool = False
    rules: Rules = NEWEST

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

    @property
    def as_published(self) -> bool:
        """Whether to draw exactly as the paper's listing does."""
        return self.theory and self.rules.theory_draws_as_published


class Method(Stateful):
    """One node's part of a decentralized method. Subclass it, and pass the class to `register_method`.

    `init` sets up the state and `step` does one iteration. `self.x` is this node's iterate, and starts
    at 0. Public attributes that are arrays, numbers or NumPy generators go into checkpoints.
    """

    def __init__(self, problem: Problem, network: Network, settings: Settings, **variant: Any) -> None:
        self.problem, self.network, self.settings = problem, network, settings
        self.parameters: dict[str, Any] = {}
        self.x: Array = problem.start.copy()
        self._geometry = Geometry(problem)
        self._time_constant = 1e4
        self._iteration_cost = costs.INTERPRETER + problem.pass_cost + self._round_cost()
        self._prepare()
        self.init(**variant)

    def init(self, *args: Any, **variant: Any) -> None:
        """Derive the parameters and set up the state."""

    def step(self) -> None:
        """Do one iteration. Every node must make the same calls to `self.network`."""
        raise NotImplementedError

    # The rest is for the built-in methods. The driver reads it through `contract.Driven`.

    def _prepare(self) -> None:
        """Agree on the Euclidean constants, while all nodes are sure to take part."""
        self.problem.agree_on_bounds(careful=self.settings.rules.checks_the_smoothness_estimate)

    def _advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self.step()

    def _output(self) -> Array:
        return self.x

    def _duals(self) -> list[Array]:
        return []

    def _steps_to_snapshot(self, at_least: int) -> int | None:
        return None

    def _fresh_snapshot(self) -> Snapshot | None:
        return None

    def _figures(self) -> Figures | None:
        return None

    def _round_cost(self, vectors: int = 1) -> float:
        return costs.exchange(vectors * self.problem.features, self.network.max_degree)

    def _chebyshev(self, scale: float, depth: float = 3) -> Chebyshev:
        spectrum = self.network.spectrum
        mixer = Chebyshev(
            self.network, self.settings.mix_rounds or math.ceil(depth * math.sqrt(spectrum.hi / spectrum.lo)), scale
        )
        self.parameters["mix_rounds"] = mixer.rounds
        return mixer

    def _batch_or_exact(self, batch: float) -> int:
        """For an estimator that pays twice for each row it draws: from half the shard up, all rows cost less."""
        rows = self.problem.most_rows
        return rows if 2 * batch >= rows else math.ceil(batch)

    def _plan(self, time_constant: float, work: float, rounds: float = 1, vectors: int = 1) -> None:
        """Tell the driver how many iterations cut the error by e, and what one costs beside its rounds."""
        self._time_constant = time_constant
        self.network.links.hold_each_graph_for(max(1, round(rounds)))
        self._iteration_cost = work + rounds * (costs.INTERPRETER + self._round_cost(vectors))

    @property
    def _comm_cost(self) -> float:
        """tau: a round's cost in row gradients."""
        given = self.settings.comm_cost
        return (self._round_cost() + 3 * self.problem.call_cost) / self.problem.row_cost if given is None else given

    @property
    def _sureness(self) -> float:
        """ln(N / beta), by which batches grow so that a run of N iterations fails with a chance of at most beta."""
        settings = self.settings
        if not (settings.confidence or settings.as_published):
            return 1.0
        iterations = max(3.0, self._time_constant * math.log(1 / min(max(settings.tol, 1e-14), 0.5)))
        return math.log(iterations / (settings.confidence or DEFAULT_CONFIDENCE))

    @property
    def _accuracy(self) -> float:
        """The papers' epsilon: the error in F that the run aims for."""
        return max(self.settings.tol, 1e-14) * (self.problem.scale or 1.0)

    @property
    def _convexity(self) -> float:
        """mu, or for planning a budget without it, the mu that would shift F by about the tolerance."""
        return self._geometry.convexity or self._geometry.smoothness * min(1e-4, max(self.settings.tol, 1e-9))
