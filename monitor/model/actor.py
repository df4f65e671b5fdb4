"""Who asks for a change to the record or to an alarm."""

import getpass
from typing import NamedTuple

UNNAMED = "somebody"


class Actor(NamedTuple):
    name: str
    via: str  # Such as "the dashboard".

    @classmethod
    def at_the_command_line(cls) -> "Actor":
        try:
            name = getpass.getuser()
        except (KeyError, OSError):  # A container's user may have no name.
            name = UNNAMED
        return cls(name, "the command line")

    def __str__(self) -> str:
        return f"{self.name} at {self.via}"
