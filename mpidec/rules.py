"""The behaviours that differ between checkpoint formats. A resumed run keeps those of the format that began it.

Code asks for a behaviour by name, and never for a format's number. To change how runs behave, declare the new
behaviour here with the next number, which is all that makes it the newest format.
"""

from typing import Any


class Since:
    """A behaviour of the runs that began in this format or a later one."""

    def __init__(self, first_format: int) -> None:
        self.first_format = first_format

    def __get__(self, rules: "Rules", owner: Any = None) -> bool:
        return rules.format >= self.first_format


class Rules:
    def __init__(self, format: int) -> None:
        self.format = format

    # Reading
    matches_frames_by_name = Since(2)  # not by the order of their columns
    merges_spellings = Since(2)  # 1 and 1.0 are one category
    finds_headers_of_numbers = Since(2)
    splits_on_spaces_before_a_tab = Since(2)
    keeps_array_labels_as_given = Since(2)  # so "NA" is a class, and "up" differs from "Up"
    checks_image_shapes = Since(2)  # against a barycenter's support
    reads_types_of_files = Since(6)  # a frame's index, merged cells, and ARFF's dates and declared values
    reads_notations = Since(6)  # in `fit`: placeholders, dates, amounts, totals, and levels that are numbers
    reads_graph_files_again = Since(2)  # else the recorded links stand, since some files were misread

    # Telling one run's data from another's
    checksums_rows_before_scaling = Since(2)
    names_the_built_in_data = Since(2)

    # Checkpoints
    saves_a_methods_containers = Since(7)  # the dictionaries and lists of a script's own method

    # Choices and stops
    auto_may_take_a_metric = Since(2)
    tight_tol_without_l2 = Since(2)
    certifies_by_newton_steps = Since(2)  # else it waits for the bound |g|^2 / (2 l2), where there is one
    chooses_by_cost = Since(4)  # the metric, the certificate and the method; else by a width of 1,024
    ends_a_wide_path_early = Since(4)  # of --cv: with more features than rows, a weak l1 fits them exactly
    trusts_exact_sums = Since(4)  # a bound that a smooth tree method has summed needs no second pass
    tempers_even_columns = Since(5)  # for lbfgs, where they had a multiple of I
    screens_kinks = Since(5)  # l1 takes the interior point on a working set, and not the method of multipliers
    corrects_a_methods_own_guess = Since(5)  # after a certificate has failed; else that of the certificate
    leaves_out_unused_columns = Since(4)
    calls_fun_within_its_set = Since(6)
    heeds_a_functions_rounding = Since(6)  # in float32
    hands_slow_functions_over = Since(6)  # from gossip to lbfgs, under `auto`
    finds_zeros_beside_an_intercept = Since(6)  # of a loss with a kink
    spares_gram_matrices = Since(6)  # in the stop beside a free intercept, under --precondition off
    stratifies_folds = Since(6)

    # Steps and batches
    sums_rows_in_parts = Since(2)  # which threads can share
    sums_losses_in_parts = Since(4)  # and columns' squares
    caps_the_batch = Since(4)  # in a metric, where more rows would hardly lower the noise
    caps_the_sample = Since(5)  # for a Gram matrix
    multiplies_by_blas = Since(4)  # for dense Gram matrices
    shares_the_first_pass = Since(5)  # between the metric and the estimator
    reviews_in_parts = Since(5)  # and takes both probes of the leverages in one pass
    draws_ample_batches_evenly = Since(5)
    checks_the_smoothness_estimate = Since(2)
    theory_draws_as_published = Since(2)
    momentum_adapts_under_a_given_step = Since(2)
    fastmix_shifts_negative_eigenvalues = Since(2)
    pmgt_batch_follows_comm_cost = Since(2)
    keeps_a_metric_with_nothing_to_gain = Since(6)  # else separable rows soften it until rounding takes over
    lbfgs_goes_by_slopes = Since(6)  # on a function: to accept a step, and to forget its pairs on a flat stretch
    sliding_skips_stages = Since(6)  # on a function, after one that has hardly moved
    sliding_shrinks_its_radius_slowly = Since(2)


CHECKPOINT_FORMAT = max(rule.first_format for rule in vars(Rules).values() if isinstance(rule, Since))
NEWEST = Rules(CHECKPOINT_FORMAT)


def rules_of(record: dict[str, Any] | None) -> Rules:
    """For the run.json or comparison.json of a run to resume, or None for a new run. The first format named none."""
    return Rules(record.get("identity", {}).get("rules", 1)) if record else NEWEST
