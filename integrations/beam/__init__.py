"""flhstream's models in Apache Beam: one model for each key, learning in event-time order."""

from flhstream._input.extras import require

require("apache_beam", "beam")

from flhstream._streams.job.outputs import CountedPrediction, Failure, Prediction  # noqa: E402

from ._dofn import FLHDoFn  # noqa: E402
from ._transform import PredictAndLearn  # noqa: E402

__all__ = ["CountedPrediction", "FLHDoFn", "Failure", "PredictAndLearn", "Prediction"]
