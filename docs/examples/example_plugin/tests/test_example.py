import numpy as np
from engkit_example import TeagerEnergy

from engkit.testing import parametrize_with_checks


@parametrize_with_checks([TeagerEnergy()])
def test_contract(stage, check):
    check(stage)


def test_energy_of_a_sine_has_its_closed_form():
    windows = 3 * np.sin(0.4 * np.arange(100))[None, None]
    np.testing.assert_allclose(TeagerEnergy(lag=2).fit_transform(windows), (3 * np.sin(0.8)) ** 2)
