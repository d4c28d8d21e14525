"""Running one piece of a benchmark in its own process, for its time and peak memory."""

import multiprocessing
import os
import re
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path


def _run(work, warm_up, prepare, environment):
    os.environ.update(environment)
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        if warm_up:
            warm_up()
        arguments = [prepare()] if prepare else []
        start = time.perf_counter()
        result = work(*arguments)
        seconds = time.perf_counter() - start
    # getrusage would count the memory of the process that started this one.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return seconds, int(peak[1]) * 1024 / 1e9, result


def measure(label, work, warm_up=None, repeats=1, prepare=None, **environment):
    """Print and return the best time in seconds, the peak memory in GB, and the result.

    `warm_up` runs first, untimed, so that neither side pays for imports or compilation. So does
    `prepare`, whose result is the argument of `work`.
    """
    runs = []
    for _ in range(repeats):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(_run, work, warm_up, prepare, environment).result())
    best = min(runs, key=lambda run: run[0])
    if label:
        print(f"{label:58}{best[0]:8.2f} s{best[1]:7.2f} GB", flush=True)
    return best
