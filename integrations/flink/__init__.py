"""flhstream's models in PyFlink: one model for each key, learning in event-time order."""

from flhstream._extras import require

require("pyflink", "flink")

from ._transform import predict_and_learn  # noqa: E402

__all__ = ["predict_and_learn"]
