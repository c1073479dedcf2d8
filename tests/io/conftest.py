import pytest

from sojourn.io import choice
from sojourn.io.formats.source import Format
from sojourn.io.table import Table


@pytest.fixture
def read(tmp_path):
    """Opens some content as a table, and finds its column of durations."""

    def read(content, column=None, content_kind="durations", **format):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = Table(str(path), Format(**format), [column] if column else [], [])
        return table, table.find(column, "--column") if column else choice.only_column(table, content_kind)

    return read
