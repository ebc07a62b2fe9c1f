"""Times `bcpfs --help`, and fails if its median is over 0.3 s. Run it on an idle machine.

python benchmarks/startup.py
"""

import subprocess
import sys
from statistics import median
from time import perf_counter

TARGET_S = 0.3
RUNS = 15


def once_s() -> float:
    started_s = perf_counter()
    subprocess.run([sys.executable, "-m", "bcpfs", "--help"], stdout=subprocess.DEVNULL, check=True)
    return perf_counter() - started_s


if __name__ == "__main__":
    found_s = median(once_s() for _ in range(RUNS))
    print(f"bcpfs --help: a median of {found_s:.3f} s in {RUNS} runs; the target is {TARGET_S} s")
    sys.exit(found_s > TARGET_S)
