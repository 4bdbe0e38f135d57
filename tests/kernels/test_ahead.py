import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from pyspark import cloudpickle

from cclp_spark.kernels import ahead
from cclp_spark.kernels.ahead import signatures
from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.coviews import strengths

CALL = "strengths(0, *np.ones((3, 2), np.int32), 9.0)"
STALE = '["kernels.coviews.renamed"]\n["kernels.coviews.strengths", "bool"]\n'
KINDS = tuple(map(numba.typeof, (0, *np.ones((3, 2), np.int32), 9.0)))


def test_types_survive_being_written_down():
    frozen = np.zeros((2, 3), np.float32)[:, ::2]
    frozen.flags.writeable = False
    kinds = tuple(map(numba.typeof, (Graph(np.zeros(1, np.int64), np.zeros(1, np.int32)), frozen, True, (1, 2.0))))
    assert signatures.read(signatures.written(strengths, kinds)) == (strengths, kinds)


def test_a_kernel_that_a_task_carries_is_the_cached_one_of_its_module():
    task = cloudpickle.dumps(lambda: strengths)
    check = "from cclp_spark.kernels.coviews import strengths; assert pickle.load(sys.stdin.buffer)() is strengths"
    assert subprocess.run([sys.executable, "-c", f"import pickle, sys; {check}"], input=task).returncode == 0


@pytest.mark.slow
def test_every_listed_kernel_compiles_for_its_listed_arguments():
    """If not, run scripts/kernel_signatures.py."""
    listed = list(map(signatures.read, ahead.SIGNATURES.read_text().splitlines()))
    for kernel, arguments in listed:
        kernel.compile(arguments)
    assert len(listed) > 40 and all(arguments in kernel.signatures for kernel, arguments in listed)


@pytest.mark.slow
def test_what_processes_compile_side_by_side_is_not_compiled_again(tmp_path):
    listed = tmp_path / "signatures.jsonl"
    listed.write_text(f"{STALE}{signatures.written(strengths, KINDS)}")
    head = f"from cclp_spark.kernels import ahead; import pathlib; ahead.SIGNATURES = pathlib.Path({str(listed)!r})\n"

    def python(program):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.Popen([sys.executable, "-c", head + program], env=environment)

    compilers = [python("from cclp_spark.kernels.ahead.__main__ import main; main()") for _ in range(2)]
    assert [process.wait() for process in compilers] == [0, 0]
    user = f"import numpy as np; from cclp_spark.kernels.coviews import strengths; {CALL}\n"
    assert python(f"{user}assert ahead.finished_mark().exists() and not strengths.stats.cache_misses").wait() == 0


def test_compilers_start_only_when_needed_and_end_with_the_command(tmp_path, monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(ahead, "finished_mark", lambda: tmp_path / "mark")
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1])
    with pytest.raises(KeyboardInterrupt), ahead.compiling():
        raise KeyboardInterrupt
    assert started and all(process.returncode is not None for process in started)
    started.clear()
    (tmp_path / "mark").touch()
    with ahead.compiling():
        assert not started
