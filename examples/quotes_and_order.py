"""Print some quotes, place a limit order, and cancel it. The same program serves every venue that trades.

    python examples/quotes_and_order.py gsx BTC/USD --id first --quantity 0.1 --price 6000
    python examples/quotes_and_order.py futu HK.00700 --id first --quantity 200 --price 400

The order is real if the source is: try it against `venuebus demo` first.
"""

import argparse
import asyncio
import sys

from venuebus import Client, RequestError, VenuebusError
from venuebus.models import Order

ATTEMPTS = 5
QUOTE_SECONDS = 30


async def print_quotes(client: Client, source: str, symbol: str, count: int) -> None:
    async with client.quotes(source, symbol) as quotes:
        for _ in range(count):
            async with asyncio.timeout(QUOTE_SECONDS):
                quote = await anext(quotes)
            print(f"{quote.symbol} bid {quote.bid} ask {quote.ask}")


async def place(client: Client, source: str, order: dict[str, str]) -> Order:
    """Sending the same id again is safe: the venue gets the order at most once."""
    for _ in range(ATTEMPTS - 1):
        try:
            return await client.place(source, order)
        except RequestError as error:
            if not error.retryable:
                raise
        await asyncio.sleep(1)
    return await client.place(source, order)


def show(order: Order) -> None:
    reason = f" ({order.reason})" if order.reason else ""
    print(f"{order.client_order_id}: {order.side} {order.quantity} at {order.price} is {order.state}{reason}")


async def main(args: argparse.Namespace) -> None:
    async with Client.connect(args.nats, timeout=15) as client:
        await print_quotes(client, args.source, args.symbol, args.quotes)
        terms = {"symbol": args.symbol, "side": args.side, "quantity": args.quantity, "price": args.price}
        order = await place(client, args.source, {"client_order_id": args.id, **terms})
        show(order)
        if order.state.live:
            show(await client.cancel(args.source, args.id))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source")
    parser.add_argument("symbol", help="one of the source's `symbols`")
    parser.add_argument("--id", required=True, help="the client_order_id; a new one for each new order")
    parser.add_argument("--quantity", required=True)
    parser.add_argument("--price", required=True)
    parser.add_argument("--side", choices=("buy", "sell"), default="buy")
    parser.add_argument("--quotes", type=int, default=3, help="how many to print first")
    parser.add_argument("--nats", default="nats://127.0.0.1:4222")
    try:
        asyncio.run(main(parser.parse_args()))
    except VenuebusError as error:
        sys.exit(str(error))
    except TimeoutError:
        sys.exit(f"no quote in {QUOTE_SECONDS} s: is the source up, and the symbol among its `symbols`?")
