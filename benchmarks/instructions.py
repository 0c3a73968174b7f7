"""Growth in machine instructions, which neither caches nor a busy machine change. Needs Valgrind.

python -m benchmarks.instructions [GROUP ...]    # such as metrics, or repairs
"""

import gc
import os
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from benchmarks import growth, growth_cases
from benchmarks.measure import header, row

CASES = (
    "argsort|KaplanMeier|brier|concordance|calibration|cox_snell|best_replacement_age|cumulative"
)
GROUPS = (
    growth.yardstick,
    growth.estimators,
    growth.metrics,
    growth.planning,
    growth_cases.repairs,
)


def count(functions, folder):
    """A forked process inherits its parent's count, and Valgrind writes it out on exit."""
    children = []
    for function in functions:
        if not (child := os.fork()):
            function()
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0
        children.append(child)
    # Only now, or the reading would be in the later counts.
    texts = [Path(folder, str(child)).read_text() for child in children]
    return [int(re.search(r"summary: (\d+)", text)[1]) for text in texts]


def cases(n, names):
    found = {} if names else {"`OperationStress`, 10 readings each": growth.operations(n)}
    for group in (group for group in GROUPS if group.__name__ in names or not names):
        for name, call in group(n):
            if re.search(CASES, name):
                found[name] = call
    return found


def measure(folder, *names):
    warnings.simplefilter("ignore")
    for call in cases(2000, names).values():
        call()  # so that imports are not counted
    small, large = (cases(n, names) for n in growth.SIZES)
    gc.disable()
    header("Case", f"Instructions for {growth.SIZES[1]:,}, against {growth.SIZES[0]:,}")
    for name in small:
        idle, few, many = count([lambda: None, small[name], large[name]], folder)
        row(name, f"{(many - idle) / (few - idle):.1f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--within"]:
        measure(*sys.argv[2:])
    else:
        with tempfile.TemporaryDirectory() as folder:
            tool = ["--tool=cachegrind", "--cache-sim=no", f"--cachegrind-out-file={folder}/%p"]
            command = ["valgrind", "-q", *tool, sys.executable, "-m", __spec__.name]
            command += ["--within", folder, *sys.argv[1:]]
            subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, check=True)
