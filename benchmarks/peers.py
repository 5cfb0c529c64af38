"""Time other packages on given columns. Each reports its best processor time."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.data import Unavailable

_MISSING = 3  # the exit status of a peer's script when its package is absent

_R = """
if (!suppressMessages(require({package}, quietly = TRUE))) quit(status = {missing})
m <- matrix(readBin(commandArgs(TRUE)[1], "double", {cells}), {rows})
y <- m[, 1]; x <- m[, -1]; d <- data.frame(y = y, x = x[, 1:min(ncol(x), 20)])
set.seed(1)
times <- c()
once <- function() sum(system.time({call})[1:2])
while (length(times) < {repeats} && sum(times) < 2) times <- c(times, once())
cat(min(times))
"""
_ADELIE = """
import sys, time, timeit
try:
    import adelie, numpy as np
except ImportError:
    sys.exit({missing})
m = np.fromfile(sys.argv[1]).reshape(-1, {rows})
x, y, lams = m[1:].T, m[0], np.array({lams})
def fit():
    state = adelie.grpnet(x, adelie.glm.gaussian(y), groups=np.arange(0, x.shape[1], 3),
        lmda_path=lams, early_exit=False, progress_bar=False, n_threads=1)
    assert len(state.lmdas) == len(lams)
print(min(timeit.repeat(fit, timer=time.process_time, number=1, repeat=3)))
"""


def _run(command, x, y, absent):
    if not shutil.which(command[0]):
        raise Unavailable(absent)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "columns.bin"
        np.column_stack([y, x]).T.tofile(path)
        done = subprocess.run([*command, str(path)], capture_output=True, text=True)
    if done.returncode == _MISSING:
        raise Unavailable(absent)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return float(done.stdout.split()[-1])


def _r(package, call, x, y, repeats):
    sizes = {"cells": x.size + len(y), "rows": len(y), "repeats": repeats}
    script = _R.format(package=package, call=call, missing=_MISSING, **sizes)
    return _run(
        ["Rscript", "-e", script.strip().replace("\n", ";")],
        x,
        y,
        f"R with {package} is not installed",
    )


def cv_glmnet(x, y, family="gaussian", repeats=5):
    return _r("glmnet", f'cv.glmnet(x, y, family = "{family}")', x, y, repeats)


def mgcv(x, y):
    smooths = " + ".join(f"s(x.{i + 1})" for i in range(x.shape[1]))
    call = f'gam(y ~ {smooths}, data = d, select = TRUE, method = "REML")'
    return _r("mgcv", call, x, y, 2)


def adelie(x, y, lams):
    script = _ADELIE.format(missing=_MISSING, rows=len(y), lams=list(map(float, lams)))
    python = os.environ.get("ADELIE_PYTHON", sys.executable)
    absent = "set ADELIE_PYTHON to a Python that has adelie"
    return _run([python, "-c", script], x, y, absent)
