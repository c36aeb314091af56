"""Files past each stated limit: the suffix, a function that gives the content, and words of the refusal."""

import gzip
import io
import json
import random
import subprocess
import sys
import zipfile

import openpyxl

BOX = {"type": "pandora", "values": [0], "probs": [1], "cost": 1}
TYPED = "name,value,cost,type"
PART = {"values": [0, 1], "probs": [0.5, 0.5], "cost": 1}
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
from cics_gym.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


def solve_within_2_gb(path):
    return subprocess.run([sys.executable, "-c", CAPPED, "solve", path], capture_output=True, text=True)


def write_oversized(name, folder):
    suffix, make, _ = OVERSIZED[name]
    content = make()
    (path := folder / f"large{suffix}").write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def _workbook(chunks, before=b""):
    """A workbook whose one sheet holds these pieces of XML."""
    blank, content, part = io.BytesIO(), io.BytesIO(), "xl/worksheets/sheet1.xml"
    openpyxl.Workbook().save(blank)
    with zipfile.ZipFile(blank) as source, zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as target:
        for name in set(source.namelist()) - {part}:
            target.writestr(name, source.read(name))
        with target.open(part, "w") as sheet:
            opening = b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
            for chunk in (before, opening, *chunks, b"</sheetData></worksheet>"):
                sheet.write(chunk)
    return content.getvalue()


def _noise():
    """A comment that cannot be compressed, which keeps a part within the limit on compression."""
    return b"<!--%s-->" % random.Random(0).randbytes(200_000).hex().encode()


def _file(alternatives):
    header = {"version": 1, "objective": "min", "constraint": {"type": "uniform", "k": 1}}
    return json.dumps(header | {"alternatives": alternatives}, separators=(",", ":"))


def _table(rows, header="name,value,cost"):
    return "\n".join([header, *rows])


def _uniform(size):
    return {"values": list(range(size)), "probs": [1 / size] * size}


OVERSIZED = {
    "bytes": (".json", lambda: " " * 20_000_001, "limit of 20 MB"),
    "nesting": (".json", lambda: "[" * 5_000_000, "nested deeper"),
    "entries": (".json", lambda: "[" + "[]," * 6_000_000 + "[]]", "more entries"),
    "alternatives": (".json", lambda: _file([BOX] * 100_001), "the limit is 100,000"),
    "values": (".json", lambda: _file([BOX | _uniform(250_000)]), "200,000"),
    "parts": (".json", lambda: _file([{"type": "additive", "parts": [PART] * 5000}]), "200,000"),
    "thresholds": (".json", lambda: _file([BOX | _uniform(300) | {"type": "weighing_scale"}]), "2,000,000"),
    "all states": (".json", lambda: _file([{"type": "additive", "parts": [PART] * 11}] * 99), "1,000,000 states"),
    "lines": (".csv", lambda: _table(["a,1,1"] * 3_000_000), "200,000 lines"),
    "columns": (".csv", lambda: _table(["a,1,1"], "name,value,cost" + ",x" * 3_000_000), "1,000 columns"),
    "samples": (".csv", lambda: _table((f"a,{i}.5,1,weighing_scale" for i in range(199_000)), TYPED), "200,000"),
    "names": (".csv", lambda: _table(f"a{i},1,1" for i in range(150_000)), "limit of 100,000"),
    "gzip": (".csv.gz", lambda: gzip.compress(b"a,1,1\n" * 10**6) * 1000, "unpacks to more than the limit of 20 MB"),
    "unpacked": (".xlsx", lambda: _workbook([b" " * 10**6] * 81), "unpacks to more than the limit of 80 MB"),
    "compression": (".xlsx", lambda: _workbook([b"<row/>" * 10**6]), "limit of 100 to 1"),
    "elements": (".xlsx", lambda: _workbook([_noise(), b"<c/>" * 3_100_000]), "3,000,000 XML elements"),
    "sparse": (".xlsx", lambda: _workbook([b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>']), "1,000 columns"),
    "entities": (".xlsx", lambda: _workbook([], b'<!DOCTYPE worksheet [<!ENTITY a "aa">]>'), "document type"),
}
