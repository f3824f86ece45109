"""Run all of the benchmarks, or those that are named."""

import argparse
import importlib
import os

NAMES = (
    "solvers",
    "release",
    "rigs",
    "motion",
    "guard",
    "drivers",
    "scaling",
    "homothetic",
    "certificates",
    "margins",
    "identification",
    "node",
    "timing",
    "page",
    "network",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    for name in set(names) - set(NAMES):
        parser.error(f"expected some of {', '.join(NAMES)}, got {name}")
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__}\n", flush=True)
        module.run()


main()
