"""Tells messages that waited at the broker from live ones. MQTT itself does not say."""

SETTLE_S = 0.2
STALL_S = 2.0
TIMEOUT_S = 10.0
_MAX_LIVE_MESSAGES = 4  # In one round trip. A broker with a queue sends more at a time.


class BacklogWatch:
    """Suspects a backlog after a session resumes, and after any stall in reading or acknowledging.

    A broker sends more of its queue for each acknowledgement. So once everything is acknowledged, a request (the
    probe) that makes the round trip with no message ahead of its reply shows that the queue is empty.
    """

    def __init__(self) -> None:
        self.suspected = False
        self._since_s = 0.0
        self._probed_s: float | None = None
        self._messages = 0

    def suspect(self, now_s: float) -> None:
        self.suspected = True
        self._since_s = now_s
        self._probed_s = None

    def count_message(self) -> None:
        self._messages += 1

    def start_probe(self, now_s: float) -> bool:
        """Whether to send a probe now. Ask only while nothing is unacknowledged."""
        if self._probed_s is not None and now_s - self._probed_s > TIMEOUT_S:
            self.probe_answered(now_s)
        if not self.suspected or self._probed_s is not None or now_s - self._since_s < SETTLE_S:
            return False
        self._probed_s = now_s
        self._messages = 0
        return True

    def probe_answered(self, now_s: float) -> None:
        if self._probed_s is None:
            return
        # On a slow link, live messages alone may keep every round trip from being empty.
        are_live = now_s - self._since_s > TIMEOUT_S and self._messages <= _MAX_LIVE_MESSAGES
        self.suspected = self._messages > 0 and not are_live
        self._probed_s = None
