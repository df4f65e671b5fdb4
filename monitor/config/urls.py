"""A variable's value in a URL, escaped for the part in which it stands, so that a secret arrives whole."""

import re
from collections.abc import Callable
from urllib.parse import quote, unquote

VARIABLE = re.compile(r"\$\{(\w+)\}")
URL_KEYS = ("url", "heartbeat")

# Some services take a token just as it is written, so nothing is escaped that need not be.
_SAFE_IN_LOGIN = "!$&'()*+,;="
_SAFE_IN_PATH = _SAFE_IN_LOGIN + ":@/"
_SAFE_IN_OPTION = "!$'()*,=:@/?"
# These hold no secret, so an & in their variable begins another option.
_PLAIN_OPTIONS = ("to", "from", "cc", "bcc", "user", "smtp", "mode", "format", "priority", "sslmode")
_MORE_OPTIONS = re.compile(r"[^&]*(&[\w+:-]+=[^&]*)+")


def with_variables(template: str, value_of: Callable[[str], str]) -> str:
    """A variable that holds a whole URL, its host or a list of options is put in as it is.

    >>> with_variables("mailto://pi:${P}@${HOST}?to=${P}", {"P": "a:b&c", "HOST": "mail:25"}.get)
    'mailto://pi:a%3Ab&c@mail:25?to=a:b%26c'
    """
    url, *rest = VARIABLE.split(template)
    names, texts = rest[::2], rest[1::2]
    for index, name in enumerate(names):
        # A space or a line end after the whole URL is no part of it.
        is_last = index == len(names) - 1 and not texts[index].strip()
        value = value_of(name).rstrip() if is_last else value_of(name)
        url += _escaped(value, before=url, after="".join(texts[index:])) + texts[index]
    return url


def _escaped(value: str, before: str, after: str) -> str:
    scheme, marks, start = before.partition("://")
    if not marks or scheme.strip().lower() == "sqlite":  # Its path is a file's name, which is never unescaped.
        return value
    if "?" in start:
        return _in_option(value, re.split("[?&]", start)[-1])
    if "/" in start:
        has_options = re.search(r"\?[\w+:-]+=", value)
        return _quoted(value, _SAFE_IN_PATH + "?" if has_options else _SAFE_IN_PATH)
    login_after = re.match(r"[^/?#&]*@", after)
    if not login_after:
        return value
    if ":" in start + login_after[0]:
        return _quoted(value, _SAFE_IN_LOGIN)
    return ":".join(_quoted(part, _SAFE_IN_LOGIN) for part in value.split(":", 1))  # It may be user:password.


def _in_option(value: str, start: str) -> str:
    """`start` is as much of the option as comes before the value."""
    name, equals, _ = start.partition("=")
    if not equals or (name.lower() in _PLAIN_OPTIONS and _MORE_OPTIONS.fullmatch(value)):
        return value
    return _quoted(value, _SAFE_IN_OPTION)


def _quoted(value: str, safe: str) -> str:
    return quote(value, safe + "%" if _is_escaped(value, safe) else safe, errors="surrogateescape")


def _is_escaped(value: str, safe: str) -> bool:
    """Whether each % begins an escape, and nothing is left that would have ended this part of the URL."""
    if re.search("%(?![0-9a-fA-F]{2})", value) or set(value) & (set("/?#&") - set(safe)):
        return False
    plain = unquote(value)
    return plain.isprintable() and "\ufffd" not in plain
