"""Copy a source's order events into SQLite, each once and in order, however often this program is killed.

    python examples/durable_orders.py gsx orders.db --durable my-copy

It needs only nats-py. The server remembers what the durable consumer has acknowledged.
"""

import argparse
import asyncio
import contextlib
import json
import os
import sqlite3
import sys

import nats
from nats.aio.msg import Msg
from nats.js.api import ConsumerConfig
from nats.js.errors import NotFoundError, ServiceUnavailableError

# The time is part of the key because positions start again from 1 if the stream is ever made anew.
SCHEMA = """CREATE TABLE IF NOT EXISTS order_events (
    position INTEGER, ts_recv INTEGER, client_order_id TEXT, state TEXT, event TEXT, UNIQUE (position, ts_recv))"""


def store(database: sqlite3.Connection, message: Msg) -> None:
    """An event comes again after a crash between the commit and the acknowledgement. The key makes that harmless."""
    order, position = json.loads(message.data), message.metadata.sequence.stream
    row = (position, int(order["ts_recv"]), order["client_order_id"], order["state"], message.data.decode())
    with database:
        new = database.execute("INSERT OR IGNORE INTO order_events VALUES (?, ?, ?, ?, ?)", row).rowcount
    if new:
        print(position, order["client_order_id"], order["state"], flush=True)


async def main(args: argparse.Namespace, database: sqlite3.Connection) -> None:
    async with await nats.connect(args.nats, max_reconnect_attempts=-1) as connection:
        events = await connection.jetstream().pull_subscribe(
            f"vb.order.{args.source}.*",
            durable=args.durable,
            # Named, because the shipped roles do not allow a search for it.
            stream=f"VB_ORDER_{args.source}",
            # With more than one in flight, those that a crash left unacknowledged would come after newer ones.
            config=ConsumerConfig(max_ack_pending=1, ack_wait=2),
        )
        while True:
            # Nothing new, or NATS is away: ask again.
            with contextlib.suppress(TimeoutError, ServiceUnavailableError):
                for message in await events.fetch(1):
                    store(database, message)
                    await message.ack()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source")
    parser.add_argument("database", help="an SQLite file; one for each source")
    parser.add_argument("--durable", required=True, help="the consumer's name; one for each database")
    parser.add_argument("--nats", default=os.environ.get("NATS_URL", "nats://127.0.0.1:4222"))
    args = parser.parse_args()
    with contextlib.closing(sqlite3.connect(args.database)) as database, contextlib.suppress(KeyboardInterrupt):
        database.execute(SCHEMA)
        try:
            asyncio.run(main(args, database))
        except NotFoundError:
            sys.exit(f"there is no order stream for {args.source}: does that source trade, and has it ever run?")
