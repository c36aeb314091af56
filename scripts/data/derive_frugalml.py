"""Derive envs/frugalml/ from a clone of github.com/lchen001/FrugalML at commit 96712f6.

    python scripts/data/derive_frugalml.py path/to/FrugalML

Nothing is fitted here: inputs keep their order, and `cics_gym/problems/cascade.py` splits and calibrates them.
"""

import csv
import io
import sys
from pathlib import Path

import numpy as np

from cics_gym.problems.cascade import DATASETS, Answers
from cics_gym.storage import data_folder, write_atomically

CONFIDENCE_STEPS = 2**16 - 1
NOTICE = """These tables are derived from the data of FrugalML, github.com/lchen001/FrugalML at commit 96712f6.
Copyright Lingjiao Chen. Licensed under the Apache License, Version 2.0, which is in LICENSE.txt.

They were changed by scripts/data/derive_frugalml.py of cics-gym: each data set is one NumPy archive, confidences are
rounded to 16 bits, and the true label is replaced by whether each prediction was wrong.
"""


def read_answers(folder):
    with open(folder / "meta.csv", newline="", encoding="utf-8-sig") as stream:
        _, *apis = filter(None, csv.reader(stream))

    def table(kind):
        return np.transpose([np.loadtxt(folder / f"Model{number}_{kind}.txt") for number, *_ in apis])

    labels, truths = table("PredictedLabel"), table("TrueLabel")
    assert (truths == truths[:, :1]).all(), "the files of one data set list the same inputs"
    assert (labels == labels.astype(np.uint8)).all()
    return Answers(
        names=np.array([name for _, name, *_ in apis]),
        prices=np.array([float(price) for _, _, price, *_ in apis]),
        labels=labels.astype(np.uint8),
        confidences=np.round(table("Confidence") * CONFIDENCE_STEPS).astype(np.uint16),
        wrong=labels != truths,
    )


def main(clone):
    target = data_folder("envs") / "frugalml"
    for dataset in DATASETS:
        answers = read_answers(Path(clone) / "dataset" / f"mlserviceperformance_{dataset}")
        np.savez_compressed(content := io.BytesIO(), **answers._asdict())
        write_atomically(target / f"{dataset}.npz", content.getvalue())
    write_atomically(target / "LICENSE.txt", (Path(clone) / "LICENSE").read_bytes())
    write_atomically(target / "NOTICE.txt", NOTICE)


if __name__ == "__main__":
    main(*sys.argv[1:])
