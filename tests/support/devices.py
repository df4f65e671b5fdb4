"""Counterparts for the daemon to talk to: a real Modbus server, and scripted serial devices."""

import asyncio
import contextlib
import itertools
import os
import select
import threading
import time

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


@contextlib.contextmanager
def repeating(step):
    """Run `step` again and again on a thread. It may find its terminal unplugged."""
    done = threading.Event()

    def work():
        while not done.is_set():
            try:
                step()
            except (OSError, ValueError):
                done.wait(0.02)

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def waiting_bytes(terminal, seconds=0.01):
    if not terminal.is_plugged_in:
        raise OSError("unplugged")
    return os.read(terminal.line, 1000) if select.select([terminal.line], [], [], seconds)[0] else b""


def cable(near, far, echo=False):
    """Join two pseudo-terminals. With `echo`, the near one also hears itself, as some RS-485 adapters do."""

    def carry():
        if request := waiting_bytes(near, 0.002):
            near.write(request * echo)
            far.write(request)
        near.write(waiting_bytes(far, 0.002))

    return repeating(carry)


@contextlib.contextmanager
def modbus_server(slaves, tcp_port=None, serial_port=None):
    """`slaves` maps each address to its first register and its words. Any other address gets silence."""
    devices = [
        SimDevice(unit, SimData(first, values=words, datatype=DataType.REGISTERS))
        for unit, (first, words) in slaves.items()
    ]

    async def start():
        if tcp_port:
            server = ModbusTcpServer(devices, address=("127.0.0.1", tcp_port))
        else:
            silence = lambda sending, data: b"" if sending and data[0] not in slaves else data  # noqa: E731
            server = ModbusSerialServer(devices, port=str(serial_port), baudrate=9600, trace_packet=silence)
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result(20)
        try:
            yield
        finally:
            asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(20)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def scripted(terminal, answer):
    """A device that gives `answer(request)` to each burst of bytes."""
    return repeating(lambda: (request := waiting_bytes(terminal)) and terminal.write(answer(request)))


def streaming(terminal, *frames):
    """A sensor that sends these frames by itself, round and round."""
    each = itertools.cycle(frames)
    os.set_blocking(terminal.line, False)
    return repeating(lambda: terminal.write(next(each)) or time.sleep(0.02))
