import pytest

from fetrig.data.readers import Hints, read_file


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it with the given hints."""

    def save_and_read(content, file="sample.dat", **hints):
        path = tmp_path / file
        path.write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
        return read_file(path, Hints(**hints))

    return save_and_read
