"""Adapters for River, Apache Beam and Apache Flink. Each needs the extra of the same name.

The values that a stream job puts out are here too, so that opening a pickle of one needs no engine.
"""

from flhstream._streams.job.outputs import CountedPrediction, Failure, Prediction

__all__ = ["CountedPrediction", "Failure", "Prediction"]
