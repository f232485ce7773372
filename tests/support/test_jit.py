import os
import subprocess
import sys

import pytest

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


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes(byte ^ 1 for byte in data[middle:-200]) + data[-200:]


@pytest.fixture
def toy(tmp_path):
    """Run a kernel in a process of its own. It prints its answer, and whether it was cached."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "main.py").write_text(KERNEL)
    (tmp_path / "toy" / "part.py").write_text(PART.format(7))
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    return lambda first="": subprocess.check_output(
        [sys.executable, "-B", "-c", first + RUN], cwd=tmp_path, env=env
    ).split()


def test_a_damaged_cache_is_compiled_again_and_mended(toy, tmp_path):
    toy()
    for suffix, damage in [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: b"garbage"),
        ("nbc", lambda data: data[:100]),
        ("nbc", flipped),
    ]:
        (file,) = tmp_path.glob(f"cache/*/*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert toy() == [b"7", b"0"]
    assert toy() == [b"7", b"1"]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
@pytest.mark.parametrize("room", [0, 2048])
def test_a_full_cache_only_costs_the_compiling(toy, room):
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}));"
    assert toy(limit) == [b"7", b"0"]


def test_a_kernel_that_another_process_compiles_meanwhile_comes_from_the_cache(toy):
    first = """
from tandemq_core.support import jit, workers
from toy.main import answer
workers.cores = lambda: 2
print(jit.awaits_caching(answer))
with workers.meanwhile(lambda: __import__("toy.main").main.answer()):
    pass
print(jit.awaits_caching(answer))
"""
    assert toy(first) == [b"True", b"False", b"7", b"1"]
