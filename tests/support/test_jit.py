import os
import subprocess
import sys

KERNEL = """
from tandemq_core.support.jit import kernel
from toy.part import step

@kernel
def answer():
    return step()
"""
PART = "from tandemq_core.support.jit import inlined\n\n@inlined\ndef step():\n    return {}\n"
RUN = "from toy.main import answer; print(answer(), len(answer.stats.cache_hits))"


def test_a_cached_kernel_is_reused_until_a_file_that_it_imports_changes(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    (package / "main.py").write_text(KERNEL)
    (package / "__pycache__").write_text("a file in the way, as if the folder were read-only")
    home = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}

    def run(value):
        (package / "part.py").write_text(PART.format(value))
        command = [sys.executable, "-B", "-c", RUN]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | home).split()

    assert [run(1), run(1), run(2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]
