"""Modbus clients: mbpoll, and requests written out byte by byte."""

import re
import socket
import struct
import subprocess

UNKNOWN = -(2**31)


def server_table(port, keys=""):
    return f"[modbus_server]\nlisten = {port}\n{keys}\n"


def mbpoll(port, *options, write=()):
    """The values by address, or else mbpoll's complaint."""
    command = ["mbpoll", "-1", "-0", "-p", port, "-o", 10, *options, "127.0.0.1", *write]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)
    values = re.findall(r"^\[(\d+)\]:\s+(\S+)", done.stdout, re.MULTILINE)
    return {int(address): float(value) for address, value in values} or done.stderr.strip()


def request(function=4, address=0, count=100, unit=1):
    return struct.pack(">HHHBBHH", 0x1234, 0, 6, unit, function, address, count)


def connect(port, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", port), timeout=30, source_address=(source, 0))


def reply(connection):
    """Empty if the server has closed the connection."""
    try:
        with connection.makefile("rb", buffering=0) as stream:
            header = stream.read(6)
            return header + stream.read(int.from_bytes(header[4:]))
    except ConnectionResetError:
        return b""


def ask(connection, *args, **fields):
    connection.sendall(request(*args, **fields))
    return reply(connection)


class Block:
    """A station's registers, from the reply to a read of all 100 with the high word first."""

    def __init__(self, answer):
        assert answer[7:9] in (b"\x03\xc8", b"\x04\xc8"), answer.hex()
        self._data = answer[9:]

    def _at(self, layout, addresses):
        return [struct.unpack_from(layout, self._data, 2 * address)[0] for address in addresses]

    def words(self, *addresses):
        return self._at(">H", addresses)

    def floats(self, *addresses):
        """None for NaN."""
        return [round(value, 3) if value == value else None for value in self._at(">f", addresses)]

    def integers(self, *addresses):
        return self._at(">i", addresses)

    def bits(self, address):
        (word,) = self.words(address)
        return {bit for bit in range(16) if word >> bit & 1}
