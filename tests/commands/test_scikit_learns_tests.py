"""scikit-learn's own tests of its linear models, with ours in their place. docs/python.md lists the differences."""

import xml.etree.ElementTree as ElementTree

import pytest
import sklearn

from in_place_of_sklearn import TESTS
from support import ROOT, execute, python

DIFFERENCES = {
    "no iteration limit, count or convergence warning of its solvers": """
        enet_coordinate_descent_raises_convergence lasso_alpha_warning lbfgs_solver_error max_iter n_iter zero_max_iter
        linalg_warning_with_newton_solver newton_cholesky_fallback_to_lbfgs sparse_enet_coordinate_descent warm_start
        warm_start_convergence warm_start_convergence_with_regularizer_decrement warm_start_newton_solver
        liblinear_dual_random_state logistic_regression_callback_support ridge_regression""",
    "closer to the optimum than the value that it compares with": "lasso_dual_gap logistic_cv",
    "fits what its solvers refuse or warn of": """
        check_solver_option error_interior_point_future large_sparse_matrix liblinear_multiclass_raises
        raises_value_error_if_positive_and_sparse ridge_fit_intercept_sparse_error ridge_fit_intercept_sparse_sag
        ridge_positive_error_test l1_ratio_non_elasticnet lr_penalty_l1ratio_incompatible penalty_none""",
    "no deprecation warning": "l1_ratio_None_deprecated logisticregression_warns_with_n_jobs penalty_deprecated",
    "X is checked and never overwritten, and a Gram matrix is not used": """
        check_input_false elasticnet_precompute_incorrect_gram enet_copy_X_False_check_input_False
        inplace_data_preprocessing overridden_gram_matrix""",
    "an error in other words": """
        enet_nonfinite_params glm_wrong_y_range liblinear_with_large_values ridge_individual_penalties""",
    "three more parameters": "logistic_cv_multinomial_score",
}
# Its tests of its own cross-validating classes, which we do not replace.
OF_OTHER_CLASSES = "ridge_cv or ridge_gcv or enet_cv or models_cv or multinomial_cv or LogisticRegressionCV_"
# These run once for each `solver`, which has no effect here. The Newton solver's cases ask for the most digits.
REPEATED = "test_glm_regression and not newton-cholesky"


@pytest.mark.long
@pytest.mark.thorough
@pytest.mark.timeout(900)
@pytest.mark.skipif(not sklearn.__version__.startswith("1.9."), reason="the list is that of scikit-learn 1.9")
def test_only_the_listed_differences_fail(tmp_path):
    flags = (
        "-q",
        "-p",
        "in_place_of_sklearn",
        "--tb=line",
        "--junitxml=found.xml",
        "-k",
        f"not ({OF_OTHER_CLASSES} or {REPEATED})",
        "--pyargs",
    )
    execute(python(0, "-m", "pytest", *flags, *TESTS), 1, 880, cwd=tmp_path, env={"PYTHONPATH": str(ROOT / "tests")})
    cases = list(ElementTree.parse(tmp_path / "found.xml").iter("testcase"))
    failed = [case for case in cases if case.find("failure") is not None or case.find("error") is not None]
    names = {case.get("name").partition("[")[0].removeprefix("test_") for case in failed}
    assert names == set(" ".join(DIFFERENCES.values()).split())
    assert sum(len(case) == 0 for case in cases) > 1500
