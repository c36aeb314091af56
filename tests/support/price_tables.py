"""One set of prices in the layouts that people keep them in, with the options that read each."""

import datetime

import weitzman

PRICES = {"Acme": [12.5, 30, 18.25, 12.5], "Bolt & Co": [22, 9.125, 27, 16], "Cove": [17, 19.5, 21, 14]}
COST = 1.5
OPTIMUM = weitzman.expected_cost(PRICES, dict.fromkeys(PRICES, COST))
DAYS = [datetime.date(2024, 5, day) for day in range(1, 5)]
LONG = [
    ["Day", "name", "Vendor", "Type", "Price", "weight", "height"],
    *[[DAYS[i], f"lot {i}", name, "crate", price, i + 1, 2] for name in PRICES for i, price in enumerate(PRICES[name])],
]
WIDE = [
    ["", "Day", *PRICES, "Note"],
    *[[i, *row, "ok"] for i, row in enumerate(zip(DAYS, *PRICES.values(), strict=True))],
]
GAPS = [*LONG[:3], [], *[[DAYS[0], "lot", "Cove", "crate", gap, 1, 1] for gap in ("", "NA", "NaN", "n/a")], *LONG[3:]]
MAPPED = {"columns": {"name": "Vendor", "value": "Price"}, "cost": COST}
MAPPING_FLAGS = ("--column", "name=Vendor", "--column", "value=Price", "--cost", COST)
AS_WIDE, WIDE_FLAGS = {"wide": True, "cost": COST}, ("--wide", "--cost", COST)
SHEETS = {"About": [["Prices by vendor"]], "May": [["Quotes", "May 2024"], [], *LONG], "Wide": [["Quotes"], *WIDE]}
# The file's name and content, the options, and the same as flags.
SHAPES = {
    "long": ("long.csv", LONG, MAPPED, MAPPING_FLAGS),
    "gzipped": ("long.csv.gz", LONG, MAPPED, MAPPING_FLAGS),
    "wide": ("wide.csv", WIDE, AS_WIDE, WIDE_FLAGS),
    "blank cells": ("gaps.csv", GAPS, MAPPED, MAPPING_FLAGS),
    "workbook": ("book.xlsx", SHEETS, MAPPED | {"sheet": "May"}, (*MAPPING_FLAGS, "--sheet", "May")),
    "wide sheet": ("book.xlsx", SHEETS, AS_WIDE | {"sheet": "Wide"}, (*WIDE_FLAGS, "--sheet", "Wide")),
}
