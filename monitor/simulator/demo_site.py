"""The configuration that matches the simulated site."""

from monitor.config.web import Address
from monitor.simulator import fleet
from monitor.simulator.rig import TOPIC, Rig
from monitor.simulator.sensors import SENSOR_HEIGHT_M
from monitor.simulator.storm import CHANNEL_CREST_M, CHANNEL_WIDTH_M, PIPE_CREST_M, PIPE_DIAMETER_M

MARK = "# Written by `weirmon demo`, which replaces this file and its store on every run."
STORE_NAME = "weirmon.db"
NOMINAL_FLOW_M3S = 0.003
USER = "demo"


def configuration(seconds: float, rig: Rig, listen: Address, password_hash: str) -> str:
    separator = f"""{MARK}

[site]
name = "Demo (simulated)"

[web]
listen = "{listen}"
banner = "Simulated data. Your rule at Cooling water reads {fleet.RULE_M * 1000:g} mm."

[web.users.{USER}]
role = "operator"
password = "{password_hash}"

[stations.separator]
title = "Oil separator"
max_gap = "15 min"       # the simulated past has a reading every five minutes

[stations.separator.sensor]
source = "serial"
port = "{rig.serial_ports["separator"]}"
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
url = "mqtt://127.0.0.1:{rig.broker_port}"

[stations.outfall]
title = "River outfall"
max_gap = "40 min"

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
    extras = "".join(_extra(each, rig.serial_ports[each.name]) for each in fleet.EXTRAS)
    return separator + extras + (outfall if rig.broker_port else "")


def _extra(extra: fleet.Extra, port: str) -> str:
    return f"""
[stations.{extra.name}]
title = "{extra.title}"
max_gap = "40 min"
{extra.keys}

[stations.{extra.name}.sensor]
source = "serial"
port = "{port}"
protocol = "a02yyuw"
height = "{fleet.SENSOR_HEIGHT_M * 1000:g} mm"
accuracy = "2 mm"
interval = "2 s"

[stations.{extra.name}.structure]
{extra.structure}
"""
