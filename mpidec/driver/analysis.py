"""What a front end does with a model once it is fitted. `run` and `solve` do nothing; `statistics/` has the others."""

from typing import TYPE_CHECKING, Any, NamedTuple

from ..common.state import Array
from ..model import Model
from .files.summary import Findings

if TYPE_CHECKING:
    from ..common.terms import TermTable


class Refined(NamedTuple):
    """A last improvement of a converged model, and what was learned on the way."""

    x: Array
    objective: float
    findings: Findings
    standard_errors: Array | None = None  # laid out like x, in the user's units; NaN for an aliased column
    freedom: float = 0.0  # the residual degrees of freedom


class Analysis:
    """All nodes make one together before the solve, so that what cannot be given is refused before any long work."""

    prints_terms = False  # which would push earlier warnings out of sight, so those come last

    def refine(self, problem: Any, x: Array, warnings: list[str], separable: bool) -> Refined | None:
        """Collective. It never raises the objective, and may add to the warnings."""
        return None

    def diagnose(self, model: Model) -> Findings:
        """Collective. More fields for the summary."""
        return {}

    def terms(self, model: Model, refined: Refined | None) -> "TermTable | None":
        """The model by name, to print and to save."""
        return None
