import pytest

import voltbound as vb


@pytest.fixture
def read_text(tmp_path):
    def read(name, text):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return vb.read(path)

    return read
