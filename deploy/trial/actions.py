"""Imports a workbook, corrects it and takes it back, so that each process for that meets the service's sandbox."""

import io
import os
import time
from datetime import datetime

import openpyxl
import requests

SITE = "http://127.0.0.1:8080"
session = requests.Session()
session.headers["Authorization"] = f"Bearer {os.environ['TOKEN']}"


def act(action, **parameters):
    task = session.post(f"{SITE}/api/v1/stations/outfall/actions/{action}", json=parameters).json()
    while task.get("state") in ("waiting", "running"):
        time.sleep(0.2)
        task = session.get(SITE + task["task"]).json()
    assert task.get("state") == "done", task
    return task["result"]


book = openpyxl.Workbook()
book.active.append(["Time", "Distance (mm)"])
for hour in range(24):
    book.active.append([datetime.fromisoformat(f"2025-03-01T{hour:02}:00"), 300 + hour % 2])
file = io.BytesIO()
book.save(file)

upload = session.post(f"{SITE}/api/v1/uploads", json={"name": "march.xlsx", "bytes": file.tell()}).json()["upload"]
session.patch(f"{SITE}/api/v1/uploads/{upload}", data=file.getvalue()).raise_for_status()
assert act("import", upload=upload)["added"] == 24
assert act("invalidate", **{"from": "2025-03-01T10:00", "to": "2025-03-01T11:00"})["correction"] == 1
session.get(f"{SITE}/api/v1/stations/outfall/review").raise_for_status()
assert act("undo-import", **{"import": 1})["withdrawn"] == 24
