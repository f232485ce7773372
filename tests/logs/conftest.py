import pytest


@pytest.fixture
def saved(tmp_path):
    """Save text, bytes or a list of lines as a log, and give its path."""

    def save(content, encoding="utf-8"):
        content = "\n".join(content) + "\n" if isinstance(content, list) else content
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
