"""The speed benchmarks: ``python -m benchmarks [PART ...]``."""

import argparse
import importlib
import os

PARTS = ("peers", "sensors", "waiting", "growth", "cluster", "memory")

if __name__ == "__main__":
    # One thread for everyone, which must be settled before NumPy loads.
    for name in ("OMP", "OPENBLAS", "MKL", "RAYON"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown: {', '.join(unknown)}")
    for part in parts:
        print(f"\n## {part}\n", flush=True)
        importlib.import_module(f"benchmarks.{part}").main()
