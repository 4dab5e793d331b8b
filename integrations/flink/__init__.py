"""flhstream's models in PyFlink: one model for each key, learning in event-time order."""

from typing import TYPE_CHECKING, Any

from flhstream._input.extras import require

require("pyflink", "flink")

__all__ = ["predict_and_learn"]

if TYPE_CHECKING:
    from ._transform import predict_and_learn


def __getattr__(name: str) -> Any:
    # A worker unpickles operators on several threads. Python locks a module and then its package,
    # so those threads would deadlock if importing the package imported its modules.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import _transform

    return getattr(_transform, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
