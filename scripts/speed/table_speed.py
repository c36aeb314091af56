"""Time the reading of long, wide and workbook tables, against a tenth of the rows and against Python's `csv`.

python scripts/speed/table_speed.py
"""

import csv
import random
import tempfile
import time
from pathlib import Path

import openpyxl

import cics_gym as cg

SHOPS = [f"shop {number}" for number in range(5)]
MAPPED = {"columns": {"name": "Shop", "value": "Price"}, "cost": 1}


def write_tables(folder, prices):
    """Write one table in each shape, and return the options that read each."""
    rng = random.Random(0)
    days = [[f"day {day}", *[round(rng.gauss(100, 15), 4) for _ in SHOPS]] for day in range(prices // len(SHOPS))]
    long = [["Day", "Shop", "Price"], *[[day, *pair] for day, *row in days for pair in zip(SHOPS, row, strict=True)]]
    for name, rows in (("long.csv", long), ("wide.csv", [["Day", *SHOPS], *days])):
        with open(folder / name, "w", newline="") as stream:
            csv.writer(stream).writerows(rows)
    book = openpyxl.Workbook()
    for row in long:
        book.active.append(row)
    book.save(folder / "long.xlsx")
    return {"long.csv": MAPPED, "wide.csv": {"wide": True, "cost": 1}, "long.xlsx": MAPPED}


def least_seconds(work, *arguments, **options):
    times = []
    for _ in range(3):
        start = time.process_time()
        work(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times)


def split_into_cells(path):
    with open(path, newline="") as stream:
        return list(csv.reader(stream))


if __name__ == "__main__":
    seconds = {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for prices in (5_000, 50_000):
            for name, options in write_tables(folder, prices).items():
                seconds[name, prices] = least_seconds(cg.Instance.load, folder / name, **options)
        splitting = least_seconds(split_into_cells, folder / "long.csv")
    for name in ("long.csv", "wide.csv", "long.xlsx"):
        small, large = seconds[name, 5_000], seconds[name, 50_000]
        print(
            f"{name:10} 50,000 prices in {large:.2f} s: {large / small:.1f} times 5,000 (target about 10), "
            f"and {large / splitting:.0f} times what csv takes to split the long table"
        )
