"""Timing that both environments share. It imports nothing outside the standard library."""

import statistics
import time


def median_seconds(job, budget=1.0, fewest=3):
    """Warm `job` up, then return its median time and its result."""
    result, times = job(), []
    while len(times) < fewest or sum(times) < budget:
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def once_seconds(job):
    """The time and result of one call, for a job too slow to repeat."""
    began = time.perf_counter()
    result = job()
    return time.perf_counter() - began, result
