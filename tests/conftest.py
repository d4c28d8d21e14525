import ctypes
import gc
import os
import platform
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be limited.
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")

# Beside other workers, the libraries' own threads would only spin against each other.
if os.environ.get("PYTEST_XDIST_WORKER"):
    threadpool_limits(1)


@pytest.fixture(autouse=True, scope="module")
def memory_given_back():
    """Keep a worker from holding the peak of every file that it has run."""
    yield
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def pytest_collection_finish():
    # The libraries' millions of objects need not be searched for garbage again and again.
    gc.freeze()


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def public():
    folder = os.environ.get("GEOINV_DATA_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data: set GEOINV_DATA_DIR to their folder")
    return Path(folder)


@pytest.fixture(params=["ducc0", "scipy"])
def fft_backend(request, monkeypatch):
    if request.param == "ducc0":
        pytest.importorskip("ducc0", reason="needs the 'fast' extra")
    monkeypatch.setenv("GEOINV_FFT", request.param)


@pytest.fixture
def command(request, monkeypatch, capsys):
    """Run the command in this process; return its status, output and error output.

    Drawing the report takes seconds, so only tests marked ``report`` do it.
    """
    import warnings

    from geoinv.cli import main

    if not request.node.get_closest_marker("report"):
        monkeypatch.setattr("geoinv.job.run.write_page", lambda *arguments, **texts: None)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["geoinv", *map(str, arguments)])
        monkeypatch.setattr("signal.signal", lambda *arguments: None)
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            warnings.resetwarnings()
            warnings.simplefilter("ignore", DeprecationWarning)
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run
