import shutil
import sys
from pathlib import Path

import pytest


@pytest.fixture
def own_policies(tmp_path, monkeypatch):
    """Work in a folder that holds `own_policies.py`, as a user's would."""
    shutil.copy(Path(__file__).with_name("own_policies.py"), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "own_policies", raising=False)
