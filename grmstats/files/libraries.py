"""Word the failures of the optional libraries that read other programs' formats."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def explained(kind: str, extra: str) -> Iterator[None]:
    """Name the `extra` if a library is absent, and otherwise blame the file, such as "a BIOM"."""
    try:
        yield
    except ImportError as error:
        raise ValueError(
            f"Reading {kind} file needs {error.name or 'another library'}. In your clone of "
            f'grmstats, run: pip install ".[{extra}]"'
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # The libraries share no error type for damaged files.
        detail = " ".join(str(error).split())[:200]
        raise ValueError(f"This is not {kind} file, or is truncated or damaged: {detail}") from None
