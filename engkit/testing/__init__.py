"""The contracts of stages, readers and recipes as checks. Jobs have `engkit.jobs.check_job`.

A stage steers its checks with two optional members. ``example_data()`` returns the ``X`` and
``y`` to fit on where the stock example does not suit; recordings are a list of `Raw`.
``check_exemptions`` maps the name of a check, ours or scikit-learn's, to the reason for
skipping it.
"""

from engkit.testing._new_plugin import new_plugin
from engkit.testing._plugin_checks import check_reader, check_recipe
from engkit.testing._runner import check_stage, checks_for, parametrize_with_checks

__all__ = [
    "check_reader",
    "check_recipe",
    "check_stage",
    "checks_for",
    "new_plugin",
    "parametrize_with_checks",
]
