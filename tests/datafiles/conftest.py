from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from monitor.base.units import LENGTH
from monitor.clock.times import to_datetime
from monitor.datafiles.series import Request, read_series


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Read text, bytes or a path as a series, by default for a level station in mm and UTC."""
    scratch = tmp_path_factory.mktemp("series") / "logger.csv"

    def load(content, **options):
        if isinstance(content, str | bytes):
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
            content = scratch
        defaults = {"dimension": LENGTH, "measures": "level", "default_unit": "mm", "default_zone": UTC}
        with read_series(content, Request(**defaults | options)) as series:
            chunks = list(series.chunks())
        times_us = np.concatenate([chunk.times_us for chunk in chunks]).tolist()
        return SimpleNamespace(
            series=series,
            unit=series.unit,
            times_us=times_us,
            times=[datetime.isoformat(to_datetime(time, UTC), " ").removesuffix("+00:00") for time in times_us],
            values=np.concatenate([chunk.values for chunk in chunks]).tolist(),
            temperatures=chunks[0].temperatures_c,
            understood=dict(series.understood),
        )

    return load
