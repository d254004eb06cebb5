"""The CGate simulator, answering a new order from a prepared reply and a prepared row of the order log.

As the exchange does, it replies on the command connection, and gives each row a transaction of its own in TRADE. The
order never reaches a book. All else is left to the simulator.
"""

import asyncio
import json
import struct
import sys
import time
from pathlib import Path

import uvloop

from venuebus.simulation import SimulatorOptions
from venuebus_sim.cgate import CgateSimulator, schemes, wire
from venuebus_sim.cgate.market import ACCOUNT
from venuebus_sim.cgate.reports import ADDED, LAST_RECORD, stamp
from venuebus_sim.cgate.values import field_type

ORDER = {"symbol": "RTS-12.26", "side": "buy", "quantity": "1", "price": "105000"}
_LOG = "orders_log"
_PRICE = field_type("d16.5")


def prepare(simulator):
    """Call it before a client connects."""
    gateway, exchange, trade = simulator.gateway, simulator.exchange, simulator.streams[schemes.TRADE]
    add = next(layout for layout in schemes.COMMANDS if layout.name == "AddOrder")
    reply, table, usual = schemes.REPLIES[add.name], trade.tables[_LOG], gateway.receive
    accepted = reply.message({"message": "Операция выполнена успешно"})[: reply.offsets[reply.places["order_id"]]]
    same = {"sess_id": exchange.reports.session, "xstatus": 1 | LAST_RECORD, "client_code": ACCOUNT, **stamp()}
    model = table.layout.record(same | {"public_action": ADDED, "private_action": ADDED})
    terms = _fields(add, "isin_id dir amount price comment ext_id").unpack_from
    amounts = "public_amount public_amount_rest private_amount private_amount_rest"
    row = _Filler(
        table.layout,
        model,
        f"replID replRev public_order_id private_order_id moment_ns isin_id dir price comment ext_id {amounts}",
    )

    def receive(post):
        if post.msgid != add.msgid:
            usual(post)
            return
        isin_id, side, amount, price, comment, ext_id = terms(post.data)
        number, ids, revision = next(exchange.order_ids), table.take_ids(1), table.rev + 1
        answer = accepted + number.to_bytes(8, "little")
        post.link.write(wire.frame(wire.DATA, post.channel, post.ticket, reply.msgid, data=answer))
        price = _PRICE.encode(price.rstrip(b"\0").decode())
        cells = ids[0], revision, number, number, time.time_ns(), isin_id, side, price, comment, ext_id, *[amount] * 4
        table.add(ids, records := [row.fill(cells, revision)])
        for subscriber in trade.subscribers:
            subscriber.transaction([(_LOG, records)])

    gateway.receive = receive


def _fields(layout, names):
    """Reads these fields, which are named in the order in which they lie."""
    codes, end = "<", 0
    for place in map(layout.places.get, names.split()):
        codes += f"{layout.offsets[place] - end}x{layout.types[place].code}"
        end = layout.offsets[place] + layout.types[place].size
    return struct.Struct(codes)


class _Filler:
    """Copies of a record, with other values in some of its fields."""

    def __init__(self, layout, model, names):
        places = map(layout.places.get, names.split())
        self._blanks = [(struct.Struct(f"<{layout.types[at].code}").pack_into, layout.offsets[at]) for at in places]
        self._record = bytearray(model[:-8])

    def fill(self, cells, revision):
        for (put, offset), cell in zip(self._blanks, cells, strict=True):
            put(self._record, offset, cell)
        return bytes(self._record) + revision.to_bytes(8, "little")


async def main(folder):
    simulator = CgateSimulator(SimulatorOptions(folder=Path(folder), still=True))
    prepare(simulator)
    await simulator.start()
    print(json.dumps(simulator.sources()["moex"] | {"streams": []}), flush=True)
    await asyncio.Future()


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
