"""When to measure, unless the user says."""

import math

from ...common import costs
from ...methods.base import Solver

WORK_PER_MEASUREMENT = 22  # modelled work between measurements, as a multiple of a measurement's


def steady_interval(method: Solver, iteration: int) -> int:
    """Keeps measuring to a small share of the work."""
    problem, ranks = method.problem, method.network.size
    messages = costs.global_sums(ranks, problem.features)
    # A run should not go on for long after it is done. On tiny data that matters more than measuring does.
    longest = 2 * method.time_constant
    if problem.pass_cost * ranks < costs.TINY_PASS or method.geometry.learned:
        longest = min(longest, 4 + iteration / 4)

    def interval(cost: float) -> int:
        return max(math.ceil(min(WORK_PER_MEASUREMENT * cost / method.iteration_cost, longest)), iteration // 32)

    free = method.steps_to_snapshot(
        interval(messages + costs.measurement_from_snapshot(problem.most_rows, problem.features))
    )
    return free or interval(messages + problem.measure_cost)
