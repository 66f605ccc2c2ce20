"""The gamma loss, beside statsmodels and scikit-learn on the pooled rows."""

import json

import numpy as np
import pandas as pd
import pytest

import mpidec
from in_process import WORLD, own
from mpidec import fit, predict

RANDOM = np.random.default_rng(3)
ROWS = RANDOM.standard_normal((300, 3)) * [1, 100, 1] + [0, 500, 0]
MEANS = np.exp((ROWS - [0, 500, 0]) @ [0.5, -0.01, 0])
TARGETS = RANDOM.gamma(2, MEANS / 2)


def half_deviance(targets, margins):
    ratios = targets * np.exp(-margins)
    return np.mean(ratios - 1 - np.log(ratios))


def best_margins(targets):
    """By damped Newton steps."""
    design = np.column_stack([np.ones(len(ROWS)), ROWS])
    margins = np.full(len(ROWS), np.log(targets.mean()))
    for _ in range(200):
        ratios = targets * np.exp(-margins)
        move = design @ np.linalg.solve(design.T @ (ratios[:, None] * design), design.T @ (ratios - 1))
        margins += move / max(1, np.abs(move).max())
    return margins


@pytest.mark.parametrize("weighted", [False, True])
def test_fit_equals_statsmodels(weighted, folder):
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    frame = pd.DataFrame(ROWS, columns=["a", "b", "c"]).assign(w=1 + np.arange(300) % 3, off=np.cos(np.arange(300)))
    frame = frame.assign(cost=2500 * TARGETS)[["a", "b", "c", *(["w", "off"] if weighted else []), "cost"]]
    if WORLD.rank == 0:
        frame.to_csv(folder / "t.csv", index=False)
    WORLD.Barrier()
    flags = ["--data", str(folder / "t.csv"), "--loss", "gamma", "--l2", "0", "--out", str(folder / "run")]
    assert (
        fit.main(
            flags + (["--sample-weight", "w", "--weight-kind", "frequency", "--offset", "off"] if weighted else [])
        )
        == 0
    )

    more = {"freq_weights": frame.w, "offset": frame.off} if weighted else {}
    design = np.column_stack([np.ones(300), ROWS])
    theirs = GLM(frame.cost, design, families.Gamma(families.links.Log()), **more).fit(tol=1e-14, maxiter=500)
    expected = np.column_stack([theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, theirs.conf_int()])
    assert json.loads((folder / "run/summary.json").read_text())["status"] == "converged"
    assert pd.read_csv(folder / "run/coefficients.csv", index_col="term").to_numpy() == pytest.approx(
        expected, rel=1e-6
    )

    output = folder / f"predictions-{WORLD.rank}.csv"
    assert predict.main([str(folder / "run"), "--data", str(folder / "t.csv"), "--output", str(output)]) == 0
    assert pd.read_csv(output).prediction.to_numpy() == pytest.approx(theirs.fittedvalues.to_numpy(), rel=1e-6)


def test_a_penalty_equals_scikit_learns():
    from sklearn.linear_model import GammaRegressor

    theirs = GammaRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12).fit(ROWS, TARGETS)
    ours = mpidec.solve(*own(ROWS, TARGETS), loss="gamma", l2=0.1, free_intercept=True, tol=1e-13)
    assert np.append(ours.coef, ours.intercept) == pytest.approx(np.append(theirs.coef_, theirs.intercept_), abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "newton", "lbfgs"])
@pytest.mark.parametrize(("unit", "smallest"), [(1e-9, 1), (1e10, 1), (1, 1e-100)])
def test_the_bound_holds_in_any_unit_and_beside_targets_near_zero(method, unit, smallest):
    targets = unit * TARGETS * np.where(np.arange(300) % 10, 1, smallest)
    result = mpidec.solve(*own(ROWS, targets), loss="gamma", l2=0, free_intercept=True, algorithm=method)
    objective = half_deviance(targets, ROWS @ result.coef + result.intercept)
    assert result.status == "converged" and result.objective == pytest.approx(objective, rel=1e-10)
    assert objective - half_deviance(targets, best_margins(targets)) <= result.gap_bound + 1e-13 < 1e-6 * objective


@pytest.mark.parametrize("wrong", [0, -2.5])
def test_a_target_that_is_not_positive_is_named(wrong):
    with pytest.raises(
        mpidec.InputError, match=f"row 0: the target is {wrong}, but the gamma loss needs targets above 0"
    ):
        mpidec.solve(*own(ROWS, np.append(wrong, TARGETS[1:])), loss="gamma")
