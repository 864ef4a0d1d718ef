"""Every registered stage keeps the contract."""

import engkit
from engkit.testing import parametrize_with_checks

# scikit-learn's checks fit some hundred times, so the slowest trainers get a smaller budget.
QUICKER = {"grid_svm": {"points": 2, "cv": 2}, "backprop_network": {"max_iter": 40}}


@parametrize_with_checks(engkit.make(name, **QUICKER.get(name, {})) for name in engkit.stages())
def test_contract(stage, check):
    check(stage)
