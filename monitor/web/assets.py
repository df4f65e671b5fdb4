"""Scripts, styles and the icon: compressed once, and named by their contents so that a browser may keep them."""

import gzip
import hashlib
import importlib.util
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

from flask import Blueprint, Response, request, send_file, url_for
from werkzeug.exceptions import NotFound

blueprint = Blueprint("assets", __name__)

_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_UPLOT = ("uPlot.iife.js", "uPlot.min.css")
_KEPT_S = 365 * 86400


@cache
def _files() -> dict[str, Path]:
    found = {path.name: path for path in Path(__file__).with_name("static").iterdir() if path.suffix in _TYPES}
    # Only its folder is wanted: importing the package would load IPython, which costs tens of megabytes.
    if (uplot := importlib.util.find_spec("uplot")) and uplot.origin:
        found |= {name: Path(uplot.origin).with_name("static") / name for name in _UPLOT}
    return {name: path for name, path in found.items() if path.is_file()}


@cache
def _version(name: str) -> str:
    with _files()[name].open("rb") as source:
        return hashlib.file_digest(source, "sha256").hexdigest()[:12]


@cache
def _compressed(name: str) -> IO[bytes]:
    """A gzipped copy in a file with no name, which costs no memory and is gone however the daemon ends."""
    packed = tempfile.TemporaryFile()  # noqa: SIM115
    with _files()[name].open("rb") as source, gzip.GzipFile("", "wb", 6, packed, mtime=0) as packer:
        shutil.copyfileobj(source, packer)
    packed.flush()
    return packed


def _source(name: str) -> Path:
    if request.accept_encodings["gzip"]:
        with suppress(OSError):  # With the disk full, the dashboard is needed more than ever.
            return Path(f"/proc/self/fd/{_compressed(name).fileno()}")
    return _files()[name]


@blueprint.app_template_global()
def asset(name: str) -> str:
    return url_for("assets.file", file=name, v=_version(name) if name in _files() else None)


@blueprint.get("/static/<file>")
def file(file: str) -> Response:
    if file not in _files():
        raise NotFound("there is no such file")
    path = _files()[file]
    source = _source(file)
    packed = source != path
    etag = f"{_version(file)}-gzip" if packed else _version(file)
    response = send_file(source, _TYPES[path.suffix], download_name=file, etag=etag)
    if packed:
        response.content_encoding = "gzip"
    response.vary.add("Accept-Encoding")
    is_current = request.args.get("v") == _version(file)
    response.headers["Cache-Control"] = f"public, max-age={_KEPT_S}, immutable" if is_current else "no-cache"
    return response
