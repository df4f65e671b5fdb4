"""Turns one Modbus TCP request into its reply, with pymodbus's framer and messages."""

import logging
from collections.abc import Callable

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.bit_message import ReadDiscreteInputsResponse
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse, ReadInputRegistersResponse

from monitor.config.modbus_server import BLOCK_SIZE
from monitor.outputs.modbus.registers import discrete_inputs

# pymodbus would log each request that it dislikes.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

HEADER_BYTES = 6  # Up to the length of what follows.
_BODY_BYTES = range(2, 255)  # The unit id, the function and its data.
_READ_BYTES = 5  # A function, an address and a count.
_DISCRETE_INPUTS = 2
_REGISTER_REPLIES = {3: ReadHoldingRegistersResponse, 4: ReadInputRegistersResponse}
_MAX_COUNTS = {_DISCRETE_INPUTS: 2000, 3: 125, 4: 125}
_DIRECT_UNITS = (0, 255)  # What many clients send to a device that is no gateway. They stand for unit 1.

_decoder = DecodePDU(is_server=True)
_framer = FramerSocket(_decoder)


class NotModbus(Exception):
    """What a client sent has no Modbus TCP header, so there is no telling where its next request starts."""


class UnknownUnit(Exception):
    pass


class UnknownBlock(Exception):
    pass


# Takes a unit id and block numbers, and gives the registers of each block as of one moment.
ReadBlocks = Callable[[int, range], list[list[int]]]


def body_length(header: bytes) -> int:
    protocol_id = int.from_bytes(header[2:4])
    length = int.from_bytes(header[4:6])
    if protocol_id or length not in _BODY_BYTES:
        raise NotModbus
    return length


def reply_to(frame: bytes, read_blocks: ReadBlocks) -> bytes:
    _, unit, transaction_id, message = _framer.decode(frame)
    reply = _answer(1 if unit in _DIRECT_UNITS else unit, message, read_blocks)
    reply.dev_id = unit
    reply.transaction_id = transaction_id
    return _framer.buildFrame(reply)


def _answer(unit: int, message: bytes, read_blocks: ReadBlocks) -> ModbusPDU:
    function = message[0]
    if function not in _MAX_COUNTS:
        return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
    request = _decoder.decode(message) if len(message) == _READ_BYTES else None
    if request is None or not 1 <= request.count <= _MAX_COUNTS[function]:
        return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
    first_block, offset = divmod(request.address, BLOCK_SIZE)
    last_block = (request.address + request.count - 1) // BLOCK_SIZE
    try:
        blocks = read_blocks(unit, range(first_block, last_block + 1))
    except UnknownUnit:
        return ExceptionResponse(function, ExcCodes.GATEWAY_NO_RESPONSE)
    except UnknownBlock:
        return ExceptionResponse(function, ExcCodes.ILLEGAL_ADDRESS)
    wanted = slice(offset, offset + request.count)
    if function == _DISCRETE_INPUTS:
        return ReadDiscreteInputsResponse(bits=[bit for block in blocks for bit in discrete_inputs(block)][wanted])
    return _REGISTER_REPLIES[function](registers=[word for block in blocks for word in block][wanted])
