import os
import stat

import pytest

from tests.studies.examples import command


@pytest.mark.extended
def test_the_cache_is_private_and_a_cut_entry_is_replaced(tmp_path):
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    folder = tmp_path / "jaxcens"
    folder.mkdir()
    folder.chmod(0o777)
    (folder / "jit_planted-0-cache").write_bytes(b"")

    def simulate():
        flags = "--family", "exponential", "--truth", "rate=1", "--n", 3
        return command("simulate", *flags, env=settings | {"XDG_CACHE_HOME": str(tmp_path)}).communicate()

    first = simulate()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert not (folder / "jit_planted-0-cache").exists()
    entry = max(folder.glob("*-cache"), key=lambda file: file.stat().st_size)
    size = entry.stat().st_size
    entry.write_bytes(entry.read_bytes()[: size // 2])
    assert simulate() == first == (first[0], "")
    assert entry.stat().st_size > 0.9 * size
