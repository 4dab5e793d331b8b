"""Online regression for streams that drift, by Follow the Leading History."""

from flhstream import experts, losses, paper, tv
from flhstream._kernels import SIMD as _SIMD
from flhstream._models.base import Expert
from flhstream._models.classifier import Classifier
from flhstream._models.curve import CurveRegressor
from flhstream._models.flh import FLH
from flhstream._models.keys.keyed import Keyed
from flhstream._models.regressor import Regressor
from flhstream._models.tracker import Tracker
from flhstream._saving.container import VERSION as _FORMAT_VERSION
from flhstream._saving.loading import from_bytes

__version__ = "0.3.0"

__all__ = [
    "FLH",
    "Classifier",
    "CurveRegressor",
    "Keyed",
    "Regressor",
    "Tracker",
    "build_info",
    "experts",
    "from_bytes",
    "losses",
    "paper",
    "tv",
]

# Pickles name a class by its module, so they must name the public one.
for _public in (FLH, Classifier, CurveRegressor, Keyed, Regressor, Tracker, Expert):
    _public.__module__ = __name__


def build_info() -> dict[str, str | int]:
    """The "version", the instruction set in use ("simd") and the saved-state "format"."""
    return {"version": __version__, "simd": _SIMD, "format": _FORMAT_VERSION}
