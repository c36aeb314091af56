"""Time the reading of a table in each format, against a tenth of the rows and against the long CSV.

python scripts/speed/table_speed.py
"""

import csv
import itertools
import random
import tempfile
import time
from pathlib import Path

import openpyxl
import pandas as pd

import cics_gym as cg

SHOPS = [f"shop {number}" for number in range(5)]
MAPPED = {"columns": {"name": "Shop", "value": "Price"}, "cost": 1}
ROUNDS = 3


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
    frame = pd.DataFrame(long[1:], columns=long[0])
    frame.to_json(folder / "long.jsonl", orient="records", lines=True)
    frame.to_json(folder / "long.json", orient="records")
    frame.to_parquet(folder / "long.parquet")
    heading = "@relation prices\n@attribute Day string\n@attribute Shop string\n@attribute Price real\n@data\n"
    (folder / "long.arff").write_text(heading + "".join(f"{day!r},{shop!r},{price}\n" for day, shop, price in long[1:]))
    longs = {f"long.{suffix}": MAPPED for suffix in ("csv", "xlsx", "jsonl", "json", "parquet", "arff")}
    return longs | {"wide.csv": {"wide": True, "cost": 1}}


def least_seconds(work, *arguments, **options):
    times = []
    for _ in range(3):
        start = time.process_time()
        work(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    seconds = {}
    with tempfile.TemporaryDirectory() as temporary:
        folders = {prices: Path(temporary, str(prices)) for prices in (5_000, 50_000)}
        for prices, folder in folders.items():
            folder.mkdir()
            tables = write_tables(folder, prices)
        # A machine's speed drifts, so every file is timed in each round.
        for _, name, prices in itertools.product(range(ROUNDS), tables, folders):
            taken = least_seconds(cg.Instance.load, folders[prices] / name, **tables[name])
            seconds[name, prices] = min(taken, seconds.get((name, prices), taken))
    for name in tables:
        small, large = seconds[name, 5_000], seconds[name, 50_000]
        print(
            f"{name:13} 50,000 prices in {large:.2f} s: {large / small:.1f} times 5,000 (target 12), "
            f"and {large / seconds['long.csv', 50_000]:.2f} times the long CSV (target 2, but for a workbook)"
        )
