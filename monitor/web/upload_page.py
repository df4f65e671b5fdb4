"""The page on which a logger's file is uploaded, looked at and imported."""

from flask import Blueprint, render_template

from monitor.actions.importing import LABELS
from monitor.actions.uploads import MAX_FILE_BYTES
from monitor.base.units import PRESSURE
from monitor.model.setup import dimension_of
from monitor.web import parameters
from monitor.web.api import active_alarms
from monitor.web.context import this_site

blueprint = Blueprint("upload", __name__)


@blueprint.get("/stations/<name>/upload")
def page(name: str) -> str:
    parameters.allow()
    site = this_site()
    station = site.station(name)
    sensor = station.setup.sensor
    return render_template(
        "upload.html",
        active=active_alarms(),
        station=station,
        labels=LABELS,
        zip=zip,
        units=list(dimension_of(sensor.measures).sizes),
        air_units=list(PRESSURE.sizes),
        is_under_water=sensor.measures not in ("distance", "barometer", "temperature"),
        barometers=site.config.barometers(),
        max_megabytes=MAX_FILE_BYTES // 10**6,
    )
