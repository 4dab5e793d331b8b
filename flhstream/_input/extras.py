"""Optional dependencies."""

from importlib import import_module


def require(module: str, extra: str) -> None:
    try:
        import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this part of flhstream needs {module}. Install the extra flhstream[{extra}]: in a "
            f"checkout, pip install '.[{extra}]'.",
            name=error.name,
        ) from error
