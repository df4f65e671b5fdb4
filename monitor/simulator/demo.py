"""`weirmon demo`: start the real daemon, play a storm into it, and print what it records."""

import importlib.util
import re
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from urllib.parse import urlsplit

from monitor.base.errors import InputError, WeirmonError
from monitor.base.quality import LEFT_OUT_OF_EVENTS, regime_name
from monitor.clock.times import now_us, to_iso
from monitor.config import network
from monitor.config.load import load
from monitor.config.passwords import hash_password
from monitor.config.site import Config
from monitor.config.web import Address
from monitor.queries.reader import SiteReader
from monitor.simulator import demo_site, fleet, past, weather
from monitor.simulator.rig import Rig
from monitor.simulator.storm import Storm
from monitor.store.database import locks_on

USUAL_PORT = 8080
STATION = "separator"
START_TIMEOUT_S = 90.0
_LINES = 26
_LOGGERS_FILE = "simulated-logger.csv"
_PASSWORD_LETTERS = "abcdefghjkmnpqrstuvwxyz"  # Easy to read, and to type on a phone.
_EVENT_WORDS = {
    "nappe-detached": ("the nappe springs free of the plate", "the nappe clings to the plate again"),
    "bypass": ("the flow is over the separator's 3 L/s: it is bypassing", "the bypass is over"),
}


def run(
    folder: Path, seconds: float, stay: bool, listen: Address | None, print_events: Callable[[Path, str, str], None]
) -> None:
    """`print_events` takes the configuration's path, a station and the time to start from."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    path = folder / "weirmon.toml"
    with_mqtt = importlib.util.find_spec("amqtt") is not None
    _clear(folder, path)
    print("SIMULATED: a storm at an oil separator, measured by the real daemon.")
    print("  separator: an ultrasonic sensor over a pipe weir, on a pseudo-terminal")
    if with_mqtt:
        print("  outfall:   a level sensor at a channel weir, through an MQTT broker")
    else:
        print("The MQTT station is left out, as amqtt is not installed (it comes with the extra `demo`).")
    print("Three more stations have something for you to do on the dashboard:")
    for extra in fleet.EXTRAS:
        print(f"  {extra.title}: {extra.trouble}")
    print(f"To fill the separator's gap of four days ago, upload {folder / _LOGGERS_FILE}")
    password = "-".join("".join(secrets.choice(_PASSWORD_LETTERS) for _ in range(4)) for _ in range(3))
    sign_in = f"Sign in as {demo_site.USER}, with the password {password}"

    storm = Storm(seconds)
    with ExitStack() as stack:
        rig = stack.enter_context(Rig(storm, with_mqtt))
        daemon, config, began_us = _start(stack, path, seconds, rig, listen, hash_password(password))
        print(f"\nThe dashboard, with {weather.DAYS // 7} weeks of simulated history: {_address(path, config)}")
        print(sign_in, flush=True)
        with closing(SiteReader(config)) as reader:
            rig.begin_storm()
            _print_progress(config, reader, daemon, seconds, began_us)
        if daemon.poll() is None:
            print()
            print_events(path, STATION, to_iso(began_us, config.zone))
            _print_volumes(config, storm, began_us)
            _print_next_steps(path)
        if stay:
            print(f"\nMore storms follow, until Ctrl-C ends the demo. The dashboard stays at {_address(path, config)}")
            print(sign_in, flush=True)
            with suppress(KeyboardInterrupt):
                while daemon.poll() is None:
                    rig.begin_storm()
                    time.sleep(1.25 * seconds)
    if daemon.returncode:
        raise WeirmonError(f"the daemon failed; see {folder / 'weirmon.log'}")


def _start(
    stack: ExitStack, path: Path, seconds: float, rig: Rig, listen: Address | None, password_hash: str
) -> tuple[subprocess.Popen[bytes], Config, int]:
    """Start the daemon, with its dashboard at `listen`, or on this computer's usual port or else a free one.

    Return it, its configuration and the time at which the simulated past ends.
    """
    began_us = None
    for address in [listen] if listen else [Address("127.0.0.1", port) for port in (USUAL_PORT, 0)]:
        path.write_text(demo_site.configuration(seconds, rig, address, password_hash), encoding="utf-8")
        config = load(path).config
        if began_us is None:
            began_us = now_us()
            past.record(config, began_us)
            path.with_name(_LOGGERS_FILE).write_text(past.loggers_file(began_us), encoding="utf-8")
        daemon = stack.enter_context(_daemon(path))
        if _wait_until_recording(config, daemon, began_us):
            return daemon, config, began_us
        if not (refusal := re.search(r"the dashboard cannot listen on [^;\n]*", _log(path))):
            break
        if listen:
            raise InputError(f"--listen: {refusal[0]}; give another address or port")
    raise WeirmonError(f"the daemon did not start recording; see {path.with_name('weirmon.log')}")


def _log(path: Path) -> str:
    return path.with_name("weirmon.log").read_text(errors="replace")


def _address(path: Path, config: Config) -> str:
    """As another device would type it, if the dashboard is open to the network."""
    assert config.web
    logged = urlsplit(_log(path).partition("the dashboard is at ")[2].partition("\n")[0])
    return " or ".join(network.urls(config.web.listen._replace(port=logged.port or 0)))


def _clear(folder: Path, path: Path) -> None:
    """Remove an earlier demo's record, and never anything else."""
    store = folder / demo_site.STORE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        ours = path.read_bytes().startswith(demo_site.MARK.encode()) if path.exists() else not store.exists()
    except OSError as error:
        raise InputError(f"{folder} cannot be used ({error.strerror}); name another folder with --dir") from None
    if not ours:
        raise InputError(f"{folder} holds a configuration or store that is not the demo's; name another with --dir")
    with closing(locks_on(store)) as locks:
        if not locks.acquire(f"station {STATION}"):
            raise WeirmonError(f"a daemon is running in {folder}; stop it, or name another folder with --dir")
        for suffix in ("", "-wal", "-shm"):
            Path(f"{store}{suffix}").unlink(missing_ok=True)


@contextmanager
def _daemon(path: Path) -> Iterator[subprocess.Popen[bytes]]:
    with path.with_name("weirmon.log").open("wb") as log:
        process = subprocess.Popen([sys.executable, "-P", "-m", "monitor", "run", "-c", path], stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def _wait_until_recording(config: Config, daemon: subprocess.Popen[bytes], began_us: int) -> bool:
    deadline_s = time.monotonic() + START_TIMEOUT_S
    with closing(SiteReader(config)) as reader:
        while daemon.poll() is None and time.monotonic() < deadline_s:
            time.sleep(0.1)
            stormy = [status for name, status in reader.status().items() if name in (STATION, "outfall")]
            if all(status.last and status.last.time_us > began_us for status in stormy):
                return True
    return False


def _print_progress(
    config: Config, reader: SiteReader, daemon: subprocess.Popen[bytes], seconds: float, began_us: int
) -> None:
    units = config.station(STATION).units
    printed = set()
    print(f"\n{'Time':>6} {'Head':>9} {'Flow (95 %)':>22}  {'Regime':<11} 0 L/s      Qn", flush=True)
    started_s = time.monotonic()
    line_s = 0.0
    # A little longer than the storm, for its last interval to close.
    while time.monotonic() - started_s < seconds + 0.7 and daemon.poll() is None:
        elapsed_s = time.monotonic() - started_s
        last = reader.status()[STATION].last if elapsed_s >= line_s else None
        if last:
            line_s += max(seconds / _LINES, 0.5)
            bar = ("#" * round((last.flow_m3s or 0) * 4000)).ljust(12)
            flow = units.flow(last.flow_m3s, last.flow_uncertainty_m3s)
            regime = regime_name(last.regime) or "no echo"
            print(f"{elapsed_s:4.0f} s {units.length(last.head_m):>9} {flow:>22}  {regime:<11} {bar[:12]}|{bar[12:]}")
        for key, text in _happenings(reader, began_us):
            if key not in printed:
                printed.add(key)
                print(f"{'':>6} >> {text}")
        sys.stdout.flush()
        time.sleep(0.2)


def _happenings(reader: SiteReader, began_us: int) -> Iterator[tuple[object, str]]:
    """Each start and end of an event or an alarm: a key that tells it from the others, and its words."""
    for event in reader.events(STATION, began_us):
        began, ended = _EVENT_WORDS.get(event.kind, (f"{event.kind} begins", f"{event.kind} ends"))
        yield (event.kind, event.start_us, "began"), began
        if event.end_us:
            yield (event.kind, event.start_us, "ended"), ended
    for alarm in reader.alarms(began_us):
        if alarm.station not in (STATION, None):
            continue
        yield (alarm.name, alarm.raised_us, "raised"), f"ALARM {alarm.name} raised: {alarm.detail}"
        if alarm.cleared_us:
            yield (alarm.name, alarm.raised_us, "cleared"), f"alarm {alarm.name} cleared"


def _print_volumes(config: Config, storm: Storm, began_us: int) -> None:
    units = config.station(STATION).units
    with closing(SiteReader(config)) as reader:
        usable = [each for each, _ in reader.readings(STATION, began_us + 1) if not each.flags & LEFT_OUT_OF_EVENTS]
        bypassed_m3 = sum(event.volume_m3 or 0 for event in reader.events(STATION, began_us) if event.kind == "bypass")
    volume_m3 = sum(
        ((a.flow_m3s or 0) + (b.flow_m3s or 0)) * (b.time_us - a.time_us) / 2e6 for a, b in pairwise(usable)
    )
    true_bypassed_m3 = storm.volume_m3(demo_site.NOMINAL_FLOW_M3S)
    print(f"\nInflow:   measured {units.volume(volume_m3)}, true {units.volume(storm.volume_m3())}")
    print(f"Bypassed: measured {units.volume(bypassed_m3)}, true {units.volume(true_bypassed_m3)}")


def _print_next_steps(path: Path) -> None:
    program = "weirmon" if shutil.which("weirmon") == sys.argv[0] else shlex.quote(sys.argv[0])
    if sys.argv[0].endswith("__main__.py"):
        program = f"{shlex.quote(sys.executable)} -m monitor"
    print("\nTry next:")
    for command in ("web", "status", "alarms", f"export {STATION}", f'rate {STATION} --head "40 mm"', "check"):
        print(f"  {program} {command} -c {shlex.quote(str(path))}")
    print(f"Then start on your own site with: {program} init")
