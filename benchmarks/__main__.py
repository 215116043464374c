"""`python -m benchmarks [NAME ...]` prints the tables of docs/results.md."""

import os
import pkgutil
import platform
import subprocess
import sys
from pathlib import Path

# What `make bench` runs unless it is told otherwise. The others take many minutes each.
QUICK = ("speed", "live")
HELPERS = {"__main__", "timing", "simulated_aircraft"}


def main():
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    known = [
        module.name for module in pkgutil.iter_modules([Path(__file__).parent]) if module.name not in HELPERS
    ]
    names = known if sys.argv[1:] == ["all"] else sys.argv[1:] or QUICK
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark {', '.join(sorted(unknown))}: there are {', '.join(known)} and all")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        # Each has a process of its own, since a child's peak memory counts from its parent's.
        subprocess.run([sys.executable, "-c", f"from benchmarks.{name} import main; main()"], check=True)


if __name__ == "__main__":
    main()
