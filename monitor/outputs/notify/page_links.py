"""The link from a notice to the dashboard. It is added on sending, as the address may have changed meanwhile."""

from collections.abc import Container, Sequence
from urllib.parse import quote

from monitor.config import network
from monitor.config.web import WebSection
from monitor.store.outbox import Notice

_LINE_ENDS = 3  # After the title, and before the link.


class PageLinks:
    def __init__(self, web: WebSection | None, stations: Container[str]) -> None:
        self._web = web
        self._stations = stations

    def added(self, message: Notice, told: Sequence[Notice], room: int) -> Notice:
        """The message with a link for the notices that it tells of, if that fits whole in `room` characters."""
        url = network.dashboard_url(self._web)
        if url is None:
            return message
        link = url + self._path(told)
        fits = len(message.title + message.body + link) + _LINE_ENDS <= room
        return message._replace(body=f"{message.body}\n{link}") if fits else message

    def _path(self, told: Sequence[Notice]) -> str:
        stations = {notice.station for notice in told}
        if len(stations) == 1 and (name := stations.pop()) and name in self._stations:
            return f"/stations/{quote(name, safe='')}"
        return "/alarms" if any(notice.alarm_id for notice in told) else "/"
