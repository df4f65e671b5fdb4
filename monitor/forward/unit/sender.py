"""On a field unit: what to send next, and what each answer means. It has one batch under way at a time."""

import logging
import math
import secrets
import time
from dataclasses import replace

from pydantic import ValidationError
from sqlalchemy import Connection

from monitor.base.retry import Throttle
from monitor.clock.times import EARLIEST_US, now_us
from monitor.config.site import Config, ForwardSection
from monitor.forward import wire
from monitor.forward.messages import Answer, Piece
from monitor.forward.unit.batches import Loader, Room
from monitor.forward.wire import Load
from monitor.store import forwarding, stations
from monitor.store.database import Store
from monitor.store.engine.errors import DiskError, StoreLocked
from monitor.store.forwarding import Cursor

log = logging.getLogger(__name__)

BATCH_READINGS, BATCH_BYTES = 4000, 60_000
FIRST_TIMEOUT_S, LONGEST_TIMEOUT_S = 30.0, 600.0
# The hub keeps the cursor too, so one that was noted late costs only some readings sent twice.
NOTE_EVERY_S, NOTE_EVERY_S_ON_A_CARD = 10.0, 900.0
ASK_EVERY_S = 3600.0
NO_ANSWER = "the hub does not answer; check that it runs, that it has this unit, and the broker's access rights"


class Sender:
    """A method may raise a StoreError, and then a new Sender takes up from what was noted."""

    def __init__(self, config: Config, section: ForwardSection, store: Store) -> None:
        self._section, self._store, self._throttle = section, store, Throttle()
        grouped_s = config.store.commit_every_s
        self._lag_s = math.ceil(2 * section.every_s + grouped_s)
        self._note_every_s = max(NOTE_EVERY_S_ON_A_CARD, grouped_s) if grouped_s else NOTE_EVERY_S
        with store.reading() as connection:
            stored = forwarding.standings(connection)
            rows = [row for name in config.sent_to_hub if (row := stations.find(connection, name))]
        self._ids = {row.name: row.id for row in rows if row.id in stored}
        self._standings = {name: stored[station_id] for name, station_id in self._ids.items()}
        self._noted = self._standings.copy()
        self._hubs: dict[str, list[int]] = {}  # The cursor that the hub has, where that is known.
        self._hoped: dict[str, Cursor] = {}
        self._live_us: dict[str, int] = {}
        self._resting_s: dict[str, float] = {}
        self._under_way: list[Load] = []
        self._in_pass: list[str] = []
        self._number, self._timeout_s, self._room = secrets.randbelow(2**31), FIRST_TIMEOUT_S, BATCH_READINGS
        self._send_at_s = self._pass_at_s = self._note_at_s = self._sent_s = -math.inf
        self._backlogs_turn = self._must_note = False

    def start_afresh(self) -> None:
        """The link or the hub is new, so what was under way may be lost."""
        self._under_way, self._hubs, self._resting_s = [], {}, {}
        self._timeout_s, self._send_at_s, self._pass_at_s = FIRST_TIMEOUT_S, -math.inf, -math.inf

    def on_error(self, trouble: str) -> None:
        self._set_trouble(list(self._ids), trouble)

    def next_batch(self) -> bytes | None:
        now_s = time.monotonic()
        if self._under_way and now_s - self._sent_s > self._timeout_s:
            # From here on it only asks, which costs a few bytes, until the hub is back.
            self._under_way, self._hubs = [], {}
            self._timeout_s = min(2 * self._timeout_s, LONGEST_TIMEOUT_S)
            self.on_error(NO_ANSWER)
        self.note()
        if self._under_way or now_s < self._send_at_s or self._must_note:
            return None
        if now_s - self._sent_s > ASK_EVERY_S:
            self._hubs = {}
        names, self._number = self._awake(), self._number % 2**31 + 1
        if unknown := [name for name in names if name not in self._hubs]:
            self._under_way = [Load(Piece.model_construct(station=name)) for name in unknown]
            data = wire.encode(self._number, self._lag_s, self._under_way)
        elif not (data := self._news(names, now_s)):
            return None
        self._sent_s, self._send_at_s = now_s, now_s + len(data) * 8 / (self._section.max_kbps * 1000)
        return data

    def _awake(self) -> list[str]:
        """A station that was refused rests for a while."""
        return [name for name in self._ids if time.monotonic() >= self._resting_s.get(name, -math.inf)]

    def _news(self, names: list[str], now_s: float) -> bytes:
        """Each pass looks at every station for what is new. Between passes, those that are behind catch up."""
        behind = [name for name in names if self._standings[name].cursor.goal]
        if not self._in_pass and now_s >= self._pass_at_s and not (behind and self._backlogs_turn):
            self._in_pass, self._pass_at_s = names, now_s + self._section.every_s
        if not (wanted := self._in_pass or behind):
            return b""
        with self._store.reading() as connection:
            while True:
                loads, done = self._gather(connection, wanted, Room(self._room))
                data = wire.encode(self._number, self._lag_s, loads) if loads else b""
                if len(data) <= BATCH_BYTES or self._room == 1:
                    break
                self._room //= 2
        if len(data) < BATCH_BYTES // 3:
            self._room = min(2 * self._room, BATCH_READINGS)
        self._backlogs_turn, self._in_pass, self._under_way = bool(self._in_pass), self._in_pass[done:], loads
        return self._news(names, now_s) if self._backlogs_turn and not data else data

    def _gather(self, connection: Connection, names: list[str], room: Room) -> tuple[list[Load], int]:
        """Returns how many of the stations it has dealt with, too."""
        loads: list[Load] = []
        for done, name in enumerate(names):
            cursor, station = self._standings[name].cursor, stations.find(connection, name)
            if name not in self._hubs or not station or not (loader := Loader(connection, station, cursor)).has_news:
                continue
            left = replace(room)
            load, after = (None, cursor) if self._in_pass and cursor.goal else loader.in_turn(left)
            if load is None or (self._in_pass and after.goal):
                if load and loads:  # It may all fit in a batch of its own.
                    return loads, done
                load, after = loader.live(left := replace(room), self._live_us.get(name, EARLIEST_US))
                if cursor.goal and not len(load.readings):
                    continue
            if loads and min(left.readings, left.reach_us) < 0:
                return loads, done
            load.piece.after, self._hoped[name], room = self._hubs[name][:2], after, left
            loads.append(load)
        return loads, len(names)

    def take(self, payload: bytes) -> None:
        """An answer from the hub."""
        try:
            answer = Answer.model_validate_json(payload)
        except ValidationError:
            if self._throttle.allows("unreadable"):
                log.warning("forward: ignoring a message that is no answer of a hub")
            return
        if answer.batch is None:
            self.start_afresh()
        elif answer.batch == self._number and self._under_way:
            loads, self._under_way, self._timeout_s = self._under_way, [], FIRST_TIMEOUT_S
            for load in loads:
                self._settle(load, answer)

    def _settle(self, load: Load, answer: Answer) -> None:
        name, standing = load.piece.station, self._standings[load.piece.station]
        if reason := answer.error or answer.refused.get(name):
            self._hubs.pop(name, None)
            self._resting_s[name] = time.monotonic() + LONGEST_TIMEOUT_S
            self._set_trouble([name], "the hub refused it: " + "".join(filter(str.isprintable, reason[:400])))
            return
        self._hubs[name] = numbers = answer.cursors.get(name, load.piece.cursor)
        hubs = Cursor(*numbers) if 0 < len(numbers) <= len(Cursor._fields) else None
        if hubs and hubs == self._hoped.get(name):
            standing = standing._replace(cursor=hubs)
            if self._backlogs_turn and len(load.readings):
                self._live_us[name] = int(load.readings["time_us"][-1])
        elif hubs != standing.cursor:
            standing, self._must_note = standing.agreed(hubs, secrets.randbelow(2**40) + 1), True
            self._hoped.pop(name, None)
            self._pass_at_s, self._backlogs_turn = -math.inf, False
            self._live_us.pop(name, None)
            if not standing.cursor.sequence:
                log.info(
                    "forward: %s: the hub has none of this store's readings that it can vouch for, so all go", name
                )
        if not standing.cursor.goal:
            self._live_us.pop(name, None)
        self._standings[name] = standing
        # A refusal stands until a batch gets through, as a question is always answered.
        if load.piece.cursor or not (standing.trouble or "").startswith("the hub refused"):
            self._set_trouble([name], None)

    def _set_trouble(self, names: list[str], trouble: str | None) -> None:
        changed = [name for name in names if self._standings[name].trouble != trouble]
        self._standings |= {name: self._standings[name]._replace(trouble=trouble) for name in changed}
        if changed and self._throttle.allows("noting a trouble", self._note_every_s / 10):
            self._note_at_s = -math.inf
        if trouble and names and self._throttle.allows((names[0], trouble), LONGEST_TIMEOUT_S):
            log.warning("forward: %s%s. Its readings stay here", f"{names[0]}: " * (names != list(self._ids)), trouble)
        elif changed and not trouble and self._throttle.allows("back"):
            log.info("forward: the hub answers again")

    def note(self, now: bool = False) -> None:
        """Store the cursors, if that is due."""
        if not (now or self._must_note or time.monotonic() >= self._note_at_s):
            return
        changed = {name: each for name, each in self._standings.items() if each != self._noted[name]}
        if changed:
            try:
                with self._store.writing() as connection:
                    dated = {self._ids[name]: each._replace(noted_us=now_us()) for name, each in changed.items()}
                    forwarding.save(connection, dated)
                self._noted |= changed
            except StoreLocked:
                return
            except DiskError:  # A card that is full or failing is when the hub's copy matters most.
                pass
            self._note_at_s = time.monotonic() + self._note_every_s
        self._must_note = False

    @property
    def wait_s(self) -> float:
        """How long it has nothing to do, unless an answer comes."""
        behind = any(self._standings[name].cursor.goal or name not in self._hubs for name in self._awake())
        due_s = max(self._send_at_s, -math.inf if behind or self._in_pass else self._pass_at_s)
        return 1.0 if self._under_way else min(max(due_s - time.monotonic(), 0.02), 1.0)
