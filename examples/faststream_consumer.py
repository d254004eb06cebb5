"""A FastStream service that prints one source's quotes and order changes.

    SOURCE=gsx NATS_URL=nats://127.0.0.1:4222 python examples/faststream_consumer.py

Quotes come from core NATS, so only while it runs. Orders come from a durable consumer, so it resumes.
"""

import asyncio
import logging
import os

from faststream import AckPolicy, FastStream
from faststream.nats import ConsumerConfig, JStream, NatsBroker, PullSub

from venuebus.models import Order, Quote

SOURCE = os.environ.get("SOURCE", "gsx")
DURABLE = os.environ.get("DURABLE", "faststream-example")

broker = NatsBroker(
    os.environ.get("NATS_URL", "nats://127.0.0.1:4222"),
    max_reconnect_attempts=-1,  # The default gives up after 60.
    log_level=logging.DEBUG,  # The level of FastStream's two lines for each message; this hides them.
)
app = FastStream(broker)


@broker.subscriber(f"vb.quote.{SOURCE}.>", no_reply=True)
async def on_quote(quote: Quote) -> None:
    print(f"quote {quote.symbol} bid {quote.bid} ask {quote.ask}", flush=True)


@broker.subscriber(
    f"vb.order.{SOURCE}.*",
    # Without declare=False, FastStream writes its own settings over those of the order journal.
    stream=JStream(f"VB_ORDER_{SOURCE}", declare=False),
    durable=DURABLE,
    # A batch is handled concurrently, and an event in hand at a crash would be overtaken. So: one at a time.
    pull_sub=PullSub(batch_size=1),
    config=ConsumerConfig(max_ack_pending=1, ack_wait=5),
    # By default an event whose handler raises is never delivered again.
    ack_policy=AckPolicy.NACK_ON_ERROR,
    no_reply=True,
)
async def on_order(order: Order) -> None:
    try:
        await handle(order)
    except Exception:
        await asyncio.sleep(1)  # The event comes back at once, so pause here.
        raise


async def handle(order: Order) -> None:
    """Your work goes here. After a crash the last event can come a second time."""
    print(f"order {order.client_order_id} {order.state} filled {order.filled_quantity}", flush=True)


if __name__ == "__main__":
    asyncio.run(app.run())
