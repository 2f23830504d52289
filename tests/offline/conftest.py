import pytest

from slicewright.store import archive


@pytest.fixture
def export(tmp_path):
    """Writes a harness's export, and returns the path."""

    def write(harness):
        (path := tmp_path / "export.jsonl").write_text("".join(archive.export(harness.database)))
        return path

    return write
