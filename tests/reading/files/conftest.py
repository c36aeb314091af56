import gzip

import openpyxl
import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text, bytes, a list of rows, or a dict of sheets, and returns the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        if isinstance(content, dict):
            book = openpyxl.Workbook(write_only=True)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
            return path
        if isinstance(content, list):
            content = "".join(",".join(map(str, row)) + "\n" for row in content)
        data = content.encode() if isinstance(content, str) else content
        path.write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
        return path

    return save
