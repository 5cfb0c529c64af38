"""Time jobs by the processor, each in a process of its own, and print their table."""

import os
import resource
import subprocess
import sys
import time
import timeit
import warnings

import numpy as np

from benchmarks.data import Unavailable

_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def clock():
    """The processor time of this process and of the children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def best(function, repeats=5):
    return min(timeit.repeat(function, timer=clock, number=1, repeat=repeats))


def in_turn(*timers, rounds=4):
    """The best of each timer, taken in turn, since a machine's speed drifts."""
    times = []
    while len(times) < rounds and np.sum(times) < 3:
        times.append([timer() for timer in timers])
    return np.min(times, axis=0).tolist()


def peak():
    """The process's peak resident memory so far, in MB."""
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def row(job, ours, theirs, most, memory=None, also=True):
    """``ours / theirs`` must be at most ``most``, if any, and ``also`` must hold."""
    target, tuning_result = "", ""
    if most is not None:
        target, tuning_result = (
            f"{most:.4g}",
            "met" if ours / theirs <= most and also else "MISSED",
        )
    times = f"{ours:7.3f} {theirs:8.3f} {ours / theirs:7.3g}"
    return (
        f"{job:48} {times} {target:>8} {memory or peak():5.0f} {tuning_result}".rstrip()
    )


def main(module, jobs, names):
    if names[:1] == ["--job"]:
        warnings.filterwarnings("ignore", module="sklearn")
        try:
            for line in jobs[names[1]]():
                print(line, flush=True)
        except Unavailable as reason:
            print(f"SKIPPED, in {names[1]}: {reason}")
        return
    heads = f"{'ours s':>7} {'theirs s':>8} {'ratio':>7} {'target':>8} {'MB':>5}"
    print(f"{'ours / theirs':48} {heads}", flush=True)
    for name in names or jobs:
        command = [sys.executable, "-m", module, "--job", name]
        subprocess.run(
            command, env=os.environ | dict.fromkeys(_THREADS, "1"), check=True
        )
