"""The Flask application: its parts, its headers, its errors, and serving it."""

import gzip
import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import quote

from flask import Flask, Response, jsonify, make_response, redirect, render_template, request, url_for
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import BadRequest, HTTPException, ServiceUnavailable
from werkzeug.wrappers import Response as AnyResponse

from monitor.base.errors import InputError, ParameterError
from monitor.base.retry import Throttle
from monitor.config.site import Config
from monitor.config.web import WebSection
from monitor.store.engine.errors import StoreError
from monitor.store.engine.locks import Locks
from monitor.web import (
    access,
    actions_api,
    api,
    approve_page,
    assets,
    chart,
    downloads,
    history_api,
    history_page,
    monitoring,
    overview_page,
    pages,
    phrases,
    review_page,
    station_page,
    stretch,
    upload_page,
    uploads_api,
    visit_page,
)
from monitor.web.context import Site, this_site
from monitor.web.server import Server
from monitor.web.watching import Watching

log = logging.getLogger(__name__)

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'{}; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
# The printable reports bring styles of their own.
_STYLED_INLINE = ("downloads.download",)
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_SMALLEST_COMPRESSED = 2000


@contextmanager
def dashboard(
    config: Config,
    config_path: Path,
    is_logging: Callable[[], bool] | None,
    locks: Callable[[], Locks | None] = lambda: None,
) -> Iterator[str]:
    """Serve from threads of this process, and yield the address.

    `is_logging` is None where the process has no daemon. `locks` gives the process's locks on the store.
    """
    site = Site(config, config_path, config.web or WebSection(), is_logging)
    site.watching = Watching(locks)
    with closing(site), closing(Server(create_app(site), site.section, shares_process=bool(is_logging))) as server:
        log.info("the dashboard is at %s", server.url)
        try:
            yield server.url
        finally:
            site.end_commands()
            site.watching.end()


def create_app(site: Site) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.extensions["site"] = site
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True}
    phrases.install(app, site)
    access.AccessControl(app, site)
    for part in (
        access,
        actions_api,
        api,
        assets,
        chart,
        downloads,
        monitoring,
        overview_page,
        pages,
        station_page,
        visit_page,
    ):
        app.register_blueprint(part.blueprint)
    for part in (history_api, history_page, review_page, stretch):
        app.register_blueprint(part.blueprint)
    for part in (approve_page, upload_page, uploads_api):
        app.register_blueprint(part.blueprint)
    app.after_request(_add_headers_and_compress)
    app.register_error_handler(HTTPException, _refusal)
    app.register_error_handler(InputError, _bad_input)
    throttle = Throttle()

    @app.errorhandler(StoreError)
    def store_failed(error: StoreError) -> AnyResponse:
        this_site().close()
        if throttle.allows("store"):
            log.error("the dashboard: %s", error)
        return _refusal(ServiceUnavailable(monitoring.store_trouble(error), retry_after=5))

    return app


def _add_headers_and_compress(response: Response) -> Response:
    inline = " 'unsafe-inline'" if request.endpoint in _STYLED_INLINE else ""
    response.headers["Content-Security-Policy"] = _POLICY.format(inline)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    if not response.is_streamed and (response.content_length or 0) >= _SMALLEST_COMPRESSED:
        response.vary.add("Accept-Encoding")
        if request.accept_encodings["gzip"] and not response.content_encoding:
            response.set_data(gzip.compress(response.get_data(), 3))
            response.content_encoding = "gzip"
    return response


def _bad_input(error: InputError) -> AnyResponse:
    return _refusal(BadRequest(str(error)), error.parameter if isinstance(error, ParameterError) else None)


def _refusal(error: HTTPException, parameter: str | None = None) -> AnyResponse:
    for_programs = request.path.startswith(("/api/", "/periods/", "/metrics", "/healthz"))
    response: AnyResponse
    if for_programs:
        response = jsonify({"error": error.description} | ({"parameter": parameter} if parameter else {}))
    elif error.code == 401 and "X-Live" not in request.headers:
        back = f"{quote(request.path)}?{request.query_string.decode(errors='replace')}".rstrip("?")
        return redirect(url_for("access.sign_in", next=back if request.method == "GET" and back != "/" else None), 303)
    else:
        response = make_response(render_template("error.html", error=error))
    response.status_code = error.code or 500
    response.headers.extend((name, value) for name, value in error.get_headers() if name != "Content-Type")
    if error.code == 401:
        response.www_authenticate = WWWAuthenticate("Bearer")
    return response
