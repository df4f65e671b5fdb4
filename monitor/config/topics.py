"""MQTT topic filters: their syntax, their wildcards and shared subscriptions."""

from monitor.base.errors import InputError

_SHARE = "$share"
# Some brokers read these as instructions, and deliver the messages under the rest of the topic.
_BROKERS_PREFIXES = ("$queue", "$oshare", "$exclusive", "$local", "$sharedsubscription")


def checked_topic(topic: str) -> str:
    levels = topic.split("/")
    misplaced = "#" in levels[:-1] or any(len(level) > 1 and has_wildcard(level) for level in levels)
    if not topic or misplaced or not topic.isprintable() or len(topic) > 1000:
        raise InputError("is not a topic; write it like site/outfall/level, with + or # only as a whole level")
    if levels[0] == _SHARE and not (unshared(topic) and levels[1] and not has_wildcard(levels[1])):
        raise InputError("is not a shared subscription; write it like $share/GROUP/site/outfall/level")
    prefix = unshared(topic).split("/")[0].split(":")[0]
    if prefix.lower() in (_SHARE, *_BROKERS_PREFIXES):
        raise InputError(f"cannot be read through {prefix}; give the plain topic, or $share/GROUP/ and then the topic")
    return topic


def has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic


def is_shared(topic: str) -> bool:
    return topic.split("/")[0] == _SHARE


def unshared(topic: str) -> str:
    """The filter that messages match.

    >>> unshared("$share/weirmon/site/+/level")
    'site/+/level'
    """
    return "/".join(topic.split("/")[2:]) if is_shared(topic) else topic
