"""The configuration that matches the simulated site."""

from monitor.simulator.rig import TOPIC
from monitor.simulator.sensors import SENSOR_HEIGHT_M
from monitor.simulator.storm import CHANNEL_CREST_M, CHANNEL_WIDTH_M, PIPE_CREST_M, PIPE_DIAMETER_M

MARK = "# Written by `weirmon demo`, which replaces this file and its store on every run."
STORE_NAME = "weirmon.db"
NOMINAL_FLOW_M3S = 0.003


def configuration(seconds: float, serial_port: str, broker_port: int | None, web_port: int) -> str:
    separator = f"""{MARK}

[site]
name = "Demo (simulated)"

[web]
listen = "127.0.0.1:{web_port}"
banner = "Simulated data: no water was measured."

[stations.separator]
max_gap = "15 min"       # the simulated past has a reading every five minutes

[stations.separator.sensor]
source = "serial"
port = "{serial_port}"
protocol = "a02yyuw"
height = "{SENSOR_HEIGHT_M * 1000:g} mm"
accuracy = "1 mm"        # the simulated sensor is better than a real one
interval = "{min(max(seconds / 80, 0.1), 0.5):.2g} s"

[stations.separator.structure]
type = "pipe-weir"
diameter = "{PIPE_DIAMETER_M * 1000:g} mm"
crest_height = "{PIPE_CREST_M * 1000:g} mm"
sensor_upstream = "230 mm"

[stations.separator.separator]
nominal_flow = "{NOMINAL_FLOW_M3S * 1000:g} L/s"
weir = "inflow"

[[stations.separator.alarms]]
name = "high-flow"
when = "flow > 5 L/s"
clear = "flow < 4.5 L/s"
for = "{seconds / 40:.2g} s"
"""
    outfall = f"""
[mqtt]
url = "mqtt://127.0.0.1:{broker_port}"

[stations.outfall.sensor]
source = "mqtt"
topic = "{TOPIC}"
value = "level"
time = "ts"
measures = "level"
unit = "m"

[stations.outfall.structure]
type = "sharp-crested"
width = "{CHANNEL_WIDTH_M * 1000:g} mm"
crest_height = "{CHANNEL_CREST_M * 1000:g} mm"
"""
    return separator + outfall if broker_port else separator
