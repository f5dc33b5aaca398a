import pytest

import jaxcens as jc
from tests.files.samples import read_life_test


@pytest.fixture
def read(tmp_path):
    def read(content, plan=None, **layout):
        if not isinstance(content, str | bytes):
            return read_life_test(content, plan, jc.Layout(**layout))
        file = tmp_path / "data"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_life_test(file, plan, jc.Layout(**layout))

    return read


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "data"

    return save
