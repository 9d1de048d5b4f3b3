"""Calling the library that owns a format, whose failures become messages."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from daq.errors import InputError


@contextmanager
def explained(path: Path, what: str) -> Iterator[list[str]]:
    """Yield a list that receives the library's warnings. What it prints is dropped."""
    complaints: list[str] = []
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        try:
            yield complaints
        except InputError:
            raise
        except Exception as error:  # A damaged file makes a library raise nearly any type.
            raise unreadable(path, what, error) from error
    complaints += [str(each.message) for each in caught if each.category is not ResourceWarning]


def unreadable(path: Path, what: str, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:300] or type(error).__name__
    return InputError(
        f"{path.name} cannot be read as {what} ({cause}). Check that it was copied whole, or save "
        "it again."
    )
