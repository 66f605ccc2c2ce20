"""What a method is told beside its problem and its network."""

from typing import NamedTuple

from ..options import Options

DEFAULT_CONFIDENCE = 0.05
FINEST_TOL = 1e-14  # that parameters are set for: double precision gets no further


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
        """Whether the constants are those of the method's theorem."""
        return self.options.parameters == "theory"

    @property
    def reachable_tol(self) -> float:
        return max(self.tol, FINEST_TOL)
