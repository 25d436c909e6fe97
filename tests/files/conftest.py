import warnings
from pathlib import Path

import pytest

from grmstats.files import read_table


@pytest.fixture
def read(tmp_path):
    """Read content, and require exactly the given warnings."""

    def read(content, *expected, **options):
        path = content if isinstance(content, Path) else tmp_path / "table.csv"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            frame = read_table(path, **options)
        messages = [str(w.message) for w in caught if w.category is UserWarning]
        assert len(messages) == len(expected), messages
        assert all(part in text for part, text in zip(expected, messages, strict=True)), messages
        return frame

    return read
