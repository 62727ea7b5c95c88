"""The cache of compiled kernels."""

import os
import subprocess
import sys

import pytest

HEADER = "from voltbound.numerics.kernels import inner, kernel\n"
CALL = "from loops.outer import twice; print(twice(1), sum(twice.stats.cache_hits.values()))"


@pytest.mark.slow
def test_an_edit_to_a_kernel_in_another_file_is_noticed(tmp_path):
    (package := tmp_path / "loops").mkdir()
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(
        f"{HEADER}from loops.step import step\n@kernel\ndef twice(x):\n    return step(step(x))\n"
    )
    (package / "step.py").write_text(
        f"{HEADER}from loops.size import SIZE\n@inner\ndef step(x):\n    return x + SIZE\n"
    )

    def value_and_cache_hits(size):
        (package / "size.py").write_text(f"SIZE = {size}\n")
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, "-c", CALL], cwd=tmp_path, env=environment, text=True).split()

    assert [value_and_cache_hits(size) for size in (1, 1, 5)] == [["3", "0"], ["3", "1"], ["11", "0"]]


@pytest.mark.slow
def test_with_nowhere_else_to_write_the_cache_is_in_a_private_temporary_folder(tmp_path):
    (tmp_path / "loop.py").write_text(f"{HEADER}@kernel\ndef twice(x):\n    return 2 * x\n")
    (blocked := tmp_path / "__pycache__").touch()  # a file stops even the superuser
    environment = os.environ | {"TMPDIR": str(tmp_path), "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", CALL.replace("loops.outer", "loop")]
    runs = [subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split() for _ in range(2)]
    assert runs == [["2", "0"], ["2", "1"]]
    assert (tmp_path / f"voltbound-{os.getuid()}").stat().st_mode & 0o777 == 0o700
