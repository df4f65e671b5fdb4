"""Users' passwords and tokens as the configuration holds them: plain, or as a hash."""

import hashlib
import hmac
import re
import unicodedata

from monitor.base.errors import InputError

SHORTEST_PASSWORD = 8
SHORTEST_TOKEN = 16
LONGEST_SECRET = 1000

# These take 16 MB and 32 MB. The second is werkzeug's default, and the most that a Pi's daemon can spare.
_METHODS = ("scrypt:16384:8:1", "scrypt:32768:8:1")
_PASSWORD_HASH = re.compile(r"(scrypt:[0-9]{1,20}:[0-9]{1,20}:[0-9]{1,20})\$[A-Za-z0-9]{8,64}\$[0-9a-f]{128}")
_TOKEN_HASH = re.compile(r"sha256:[0-9a-f]{64}")
# The start, the middle or the end of a hash, of these kinds or of another program's.
_PART_OF_HASH = re.compile(
    r"^\W*(scrypt|pbkdf2\w*|sha-?(1|256|512))[:$]|^\$(2[abxy]|argon2\w*|apr1|[156y])\$|:8:1\$|"
    r"[$:][0-9a-f]{64}|[0-9a-f]{128}",
    re.IGNORECASE,
)


def looks_hashed(secret: str) -> bool:
    return bool(_PART_OF_HASH.search(secret))


def hash_password(password: str) -> str:
    """What to write in the file for a new password. One that is unfit is refused."""
    from werkzeug.security import generate_password_hash

    _require_length(password, SHORTEST_PASSWORD)
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in password):
        raise InputError("holds a character that cannot be typed on the sign-in page; choose another")
    if looks_hashed(password):
        raise InputError("looks like a hash; give the password itself")
    return generate_password_hash(_composed(password), _METHODS[0])


def hash_token(token: str) -> str:
    """A token is long and random, so a quick hash is enough."""
    return "sha256:" + hashlib.sha256(token.encode(errors="replace")).hexdigest()


def method_of(stored: str) -> str | None:
    """The method and cost of a password's hash, or None for a plain password."""
    match = _PASSWORD_HASH.fullmatch(stored)
    return match[1] if match else None


def token_hash_of(stored: str) -> str:
    return stored if _TOKEN_HASH.fullmatch(stored) else hash_token(stored)


def is_password(stored: str, given: str) -> bool:
    from werkzeug.security import check_password_hash

    if method_of(stored):
        return check_password_hash(stored, _composed(given))
    return hmac.compare_digest(hash_token(_composed(stored)), hash_token(_composed(given)))


def check_stored_password(stored: str) -> None:
    remedy = "set it again with `weirmon user password NAME`"
    method = method_of(stored)
    if method and method not in _METHODS:
        raise InputError(f"is a hash whose cost is neither {' nor '.join(_METHODS)}; {remedy}")
    if not method and looks_hashed(stored):
        raise InputError(f"is a damaged hash, or one of another kind; {remedy}")
    _require_length(stored, SHORTEST_PASSWORD)


def check_stored_token(stored: str) -> None:
    if looks_hashed(stored) and not _TOKEN_HASH.fullmatch(stored):
        raise InputError("is a damaged hash, or one of another kind; make a new token with `weirmon user token NAME`")
    check_plain_token(stored)


def check_plain_password(password: str) -> None:
    _require_length(password, SHORTEST_PASSWORD)


def check_plain_token(token: str) -> None:
    _require_length(token, SHORTEST_TOKEN)
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError("travels in a header, so use only ASCII letters, digits and signs")


def _require_length(secret: str, fewest: int) -> None:
    if not fewest <= len(secret) <= LONGEST_SECRET:
        raise InputError(f"must have from {fewest} to {LONGEST_SECRET} characters; choose another")


def _composed(password: str) -> str:
    """Keyboards differ in whether an accent is a character of its own."""
    return unicodedata.normalize("NFC", password)
