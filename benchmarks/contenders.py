"""What users would run instead, for `benchmarks.compare`: python -m benchmarks.contenders KIND PORT FOLDER"""

import json
import sqlite3
import sys
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

TOPICS = "fleet/+/up"
TELLS_EVERY = 1000
# Its SQLite service, with the QoS and the lasting session that its handbook offers, and without its debug log.
MQTTWARN = """[defaults]
hostname = '127.0.0.1'
port = {port}
clientid = 'peer'
cleansession = False
protocol = 4
logfile = 'stream://sys.stderr'
loglevel = WARN
launch = sqlite

[config:sqlite]
targets = {{'readings': ['{database}', 'readings']}}

[{topics}]
targets = sqlite:readings
qos = 1
"""


def ceiling(folder):
    """Does nothing with a message. Each thousandth adds a byte to a file, for the benchmark to watch."""
    tally, count = (folder / "tally").open("ab", buffering=0), 0

    def on_message(*_):
        nonlocal count
        count += 1
        if count % TELLS_EVERY == 0:
            tally.write(b".")

    return on_message


def script(folder):
    """The usual one: an INSERT and a commit for each message, with SQLite's own settings."""
    database = sqlite3.connect(folder / "readings.db")
    database.execute("CREATE TABLE IF NOT EXISTS readings (topic, time, payload)")

    def on_message(client, userdata, message):
        row = message.topic, json.loads(message.payload)["ts"], message.payload
        database.execute("INSERT INTO readings VALUES (?, ?, ?)", row)
        database.commit()

    return on_message


if __name__ == "__main__":
    kind, port, folder = sys.argv[1:]
    client = Client(CallbackAPIVersion.VERSION2, kind, clean_session=False)
    client.on_connect = lambda *_: client.subscribe(TOPICS, 1)
    client.on_message = {"ceiling": ceiling, "script": script}[kind](Path(folder))
    client.connect("127.0.0.1", int(port))
    client.loop_forever()
