import pytest

from multiscan.io import readers


@pytest.fixture
def unisolated(monkeypatch):
    """Binary formats are read in this process, for tests that read hundreds of files."""
    monkeypatch.setattr(readers, "isolated", lambda kind, read, *arguments: read(*arguments))
