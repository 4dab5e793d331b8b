"""flhstream's models as River estimators."""

from flhstream._input.extras import require

require("river", "river")

from ._classifier import FLHClassifier  # noqa: E402
from ._curve import FLHCurveRegressor  # noqa: E402
from ._forecaster import FLHForecaster  # noqa: E402
from ._mean import FLHMean  # noqa: E402
from ._regressor import FLHRegressor  # noqa: E402

__all__ = ["FLHClassifier", "FLHCurveRegressor", "FLHForecaster", "FLHMean", "FLHRegressor"]

# Pickles name a class by its module, so they must name the public one.
for _name in __all__:
    globals()[_name].__module__ = __name__
