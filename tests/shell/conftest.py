import io
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace

import pytest

from cclp_spark.cli import main
from cclp_spark.runs import open_run


@pytest.fixture(scope="session")
def demo(spark, tmp_path_factory):
    """One `cclp demo`, with what it printed and logged."""
    out = tmp_path_factory.mktemp("démo shop")
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as logged:
        code = main(["demo", "--out", str(out)])
    assert code == 0, logged.getvalue()
    run = open_run(str(out))
    return SimpleNamespace(
        out=out, run=run, folder=run.folder.local_path, printed=printed.getvalue(), logged=logged.getvalue()
    )
