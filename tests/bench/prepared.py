"""A simulator that answers a new order from prepared frames, so that it costs about as much as an echo.

As the real venue does, it replies and then pushes the order as resting, at the price that was asked.
All else is left to the simulator.
"""

import asyncio
import hashlib
import itertools
import json
import re
import struct
import sys
import time
from pathlib import Path

import uvloop

from venuebus.simulation import SimulatorOptions
from venuebus_sim.futu import records, wire
from venuebus_sim.futu.simulator import FutuSimulator
from venuebus_sim.opend import protobuf
from venuebus_sim.opend.broker import WORKING, Ticket
from venuebus_sim.opend.simulator import OpendSimulator
from venuebus_sim.opend.wire import Client as OpendClient

ORDER = {"symbol": "HK.00700", "side": "buy", "quantity": "200", "price": "400"}
NAME_LENGTH = 20
_FUTU_PLACE, _FUTU_PUSH, _FUTU_WORKING = 6003, 6001, 1
_FUTU_ORDER = re.compile(rb'{"Protocol":"6003".*?"Cookie":"(\d+)".*"Price":"(\d+)"')
_OPEND_PLACE, _OPEND_PUSH, _OPEND_PRICE = 2202, 2208, 9
_OPEND_ORDER = re.compile(rb"007001.{8}9(.{8}).*?Z\x14(.{20})", re.DOTALL)
"""The price and the remark, each behind its field's tag."""
_HEADER = struct.Struct("<2sI2xII20s8x")
_FIRST_NUMBER = 2**20


def futu(options):
    simulator = FutuSimulator(options)
    plugin, numbers = simulator.plugin, itertools.count(_FIRST_NUMBER)
    ticket = plugin.broker.write_ticket(False, "00700", 0, 0, 400_000, 200)
    ticket.status, ticket.submitted, ticket.updated = _FUTU_WORKING, int(time.time()), int(time.time())
    row = records.push(ticket, plugin.stocks) | {"LocalID": "%d", "OrderID": "%d", "Price": "%b"}
    frames = wire.frame(_FUTU_PLACE, {"Cookie": "%b", "LocalID": "%d", "SvrResult": 0}) + wire.frame(_FUTU_PUSH, row)
    rest = b""

    def data_received(client, data):
        nonlocal rest
        *lines, rest = (rest + data).split(b"\r\n\r\n")
        answers = []
        for line in lines:
            if order := _FUTU_ORDER.match(line):
                number = next(numbers)
                answers.append(frames % (order[1], number, number, number, order[2]))
            elif request := wire.parse(line):
                plugin.handle(client, *request)
        client.send(b"".join(answers))

    wire.Client.data_received = data_received
    return simulator, {}


def opend(options):
    simulator = OpendSimulator(options)
    gateway, header, numbers = simulator.gateway, simulator.account.header, itertools.count(_FIRST_NUMBER)
    ticket = Ticket(simulator.account, ORDER["symbol"], 1, 200, 123_456, remark="?" * NAME_LENGTH)
    ticket.number, ticket.status, ticket.made, ticket.changed = 2**21 - 1, WORKING, time.time(), time.time()
    row, rest = ticket.row(), b""
    blanks = (*_spellings(ticket.number), struct.pack("<d", row[_OPEND_PRICE]), ticket.remark.encode())
    reply, push = (
        _template({1: header, 2: ticket.number, 3: ticket.name}, blanks),
        _template({1: header, 2: row}, blanks),
    )

    def data_received(client, data):
        nonlocal rest
        data, start, answers = rest + data, 0, []
        while start + _HEADER.size <= len(data):
            _, protocol, serial, length, _ = _HEADER.unpack_from(data, start)
            if (end := start + _HEADER.size + length) > len(data):
                break
            request, start = data[end - length : end], end
            if protocol == _OPEND_PLACE:
                spellings = _spellings(next(numbers))
                answers.append(_opend_frame(protocol, serial, reply % spellings))
                answers.append(_opend_frame(_OPEND_PUSH, 0, push % (spellings + _OPEND_ORDER.search(request).groups())))
            else:
                gateway.handle(client, protocol, serial, request)
        rest = data[start:]
        client.write(b"".join(answers))

    OpendClient.data_received = data_received
    return simulator, {"rate_limit": {"places": 1_000_000, "spacing": 0}}


def _template(content, blanks):
    body = protobuf.write({1: 0, 2: "", 3: 0, 4: content}).replace(b"%", b"%%")
    for blank in blanks:
        body = body.replace(blank.replace(b"%", b"%%"), b"%b")
    return body


def _opend_frame(protocol, serial, body):
    return _HEADER.pack(b"FT", protocol, serial, len(body), hashlib.sha1(body).digest()) + body


def _spellings(number):
    """As a varint of three bytes, and as the order's name."""
    return bytes((number & 127 | 128, number >> 7 & 127 | 128, number >> 14)), b"FH%X" % number


async def main(name, folder):
    simulator, settings = {"futu": futu, "opend": opend}[name](SimulatorOptions(folder=Path(folder), still=True))
    await simulator.start()
    print(json.dumps(simulator.sources()[name] | {"symbols": [], "poll_interval": 3600} | settings), flush=True)
    await asyncio.Future()


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
