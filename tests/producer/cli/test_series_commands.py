"""`--column` and workbooks in each command that reads series."""

import json
import time

import pytest
from openpyxl import Workbook

from tests.service_support import Service
from tests.support import run_cli

COLUMNS = ["--column=time[s]=Czas", "--column=node=Maszt", "--column=resource=Co", "--column=value=Ruch"]


@pytest.fixture
def book(tmp_path):
    book, now = Workbook(), int(time.time())
    book.active.append(["Ruch", "Inne", "Maszt", "Co", "Czas"])
    for hour in range(60, 0, -1):
        book.active.append([0.25, hour, "edge-0", "cpu", now - 3600 * hour])
    book.save(path := tmp_path / "load.xlsx")
    return path


def test_validate(book):
    assert "series: 1, samples: 60" in run_cli("validate", book, *COLUMNS).stdout


def test_backtest(book):
    done = run_cli("backtest", book, *COLUMNS, "--json")
    assert [one["series"] for one in json.loads(done.stdout)["series"]] == ["edge-0/cpu"]


def test_import(book, tmp_path):
    (topology := tmp_path / "topology.yaml").write_text("nodes: [{id: edge-0, capacity: {cpu: 4}}]")
    with Service(tmp_path, "--workers", 1, topology=topology) as service:
        assert "60 samples accepted" in service.cli("telemetry", "import", book, *COLUMNS).stdout
