import pytest

from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces.reader import read_trace


@pytest.fixture
def read(tmp_path):
    def read(content, **columns):
        path = tmp_path / "trace"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, TraceColumns(**columns))

    return read
