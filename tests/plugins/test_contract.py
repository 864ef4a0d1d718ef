"""Every registered stage keeps the contract, with its defaults."""

import engkit
from engkit.testing import parametrize_with_checks


@parametrize_with_checks(engkit.stages().values())
def test_contract(stage, check):
    check(stage)
