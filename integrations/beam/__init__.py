"""flhstream's models in Apache Beam: one model for each key, learning in event-time order."""

from flhstream._extras import require

require("apache_beam", "beam")

from ._dofn import FLHDoFn  # noqa: E402
from ._results import Failure, Prediction  # noqa: E402
from ._transform import PredictAndLearn  # noqa: E402

__all__ = ["FLHDoFn", "Failure", "PredictAndLearn", "Prediction"]
