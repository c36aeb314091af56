"""Time how long `cics-gym solve` takes to refuse a file past each limit, start-up included, under a 2 GB cap.

python scripts/speed/refusal_speed.py
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from oversized import OVERSIZED, solve_within_2_gb, write_oversized

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in OVERSIZED:
            path = write_oversized(name, Path(folder))
            start = time.perf_counter()
            status = solve_within_2_gb(path).returncode
            print(f"{name:14} status {status} after {time.perf_counter() - start:.2f} s  (target 2 s)")
