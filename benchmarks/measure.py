"""Timing, memory and tables for the speed benchmarks."""

import time
import tracemalloc


def timed(function, budget=3.0):
    """The least CPU time of as many calls as fit in `budget` seconds, and the result."""
    times = []
    while sum(times) < budget and len(times) < 200:
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(times), result


def peak_bytes(function):
    """The most memory that Python and NumPy held during a call, beyond what they held before."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def seconds(value):
    return f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def header(*columns):
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
