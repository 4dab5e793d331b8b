"""Pickles made by flhstream 0.1.0 look for these classes here."""

from flhstream._streams.job.outputs import CountedPrediction, Failure, Prediction

__all__ = ["CountedPrediction", "Failure", "Prediction"]
