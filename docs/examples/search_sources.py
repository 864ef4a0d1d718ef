"""Search a separation's parameters by cross-talk ratio, on a simulated nerve."""

from sklearn.model_selection import GridSearchCV

import engkit
from engkit.metrics import separation, separation_scorer
from engkit.simulation import SimulatedNerve

nerve = SimulatedNerve(["peroneal", "tibial"], random_state=0)

# Each fold holds one stretch of every source, so the names repeat once per fold.
folds = 2
pieces, names = engkit.split(nerve.calibration(1.0), folds), nerve.names * folds
search = GridSearchCV(
    engkit.recipe("sources-paper").set_params(separate__tol=1e-3),
    {"separate__suppress_crosstalk": [False, True], "band__low": [600, 800]},
    scoring=separation_scorer("crosstalk", min_snr=13),
    cv=folds,
).fit(pieces, names)
print(search.best_params_)

# The winner's score is biased by the choice: measure it on new recordings.
print(separation(search.transform(nerve.calibration(1.0)), nerve.names).to_data_frame())
