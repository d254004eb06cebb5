"""Sends what callers ask about one order: a cancel, or any other instruction."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from decimal import Decimal
from functools import partial

from opentelemetry.trace import SpanKind

from venuebus.bus.serving import as_request_error
from venuebus.bus.telemetry import metrics, tracing
from venuebus.contract.errors import NotSentError, RequestError, StoreError, VenueError, WrongTermsError, describe
from venuebus.contract.models import CancelAll, ErrorCode, Order, OrderRef, OrderState, Side
from venuebus.runtime import deadline
from venuebus.runtime.adapter import Context
from venuebus.runtime.deadline import time_left
from venuebus.runtime.orders import twins
from venuebus.runtime.orders.blotter import Entry
from venuebus.runtime.orders.bookkeeper import Bookkeeper
from venuebus.runtime.orders.evidence import Report
from venuebus.runtime.orders.matching import may_match, mismatch, must_match
from venuebus.runtime.orders.memory import Memory
from venuebus.runtime.orders.placing import WAIT_SHARE
from venuebus.runtime.orders.rechecks import may_be_working
from venuebus.runtime.orders.signatures import signing

Send = Callable[[Order], Awaitable[None]]
Outcome = asyncio.Future[RequestError | None]

_EVERY_ORDER = CancelAll()


class Instructions:
    def __init__(self, context: Context, books: Bookkeeper, order_timeout: float, send_cancel: Send) -> None:
        self._context = context
        self._books = books
        self._order_timeout = order_timeout
        self._send_cancel = send_cancel
        self.cancels: dict[str, Outcome] = {}
        """The cancels that are under way."""
        self.changing: dict[str, asyncio.Event] = {}
        """The orders with another instruction under way."""

    async def cancel(self, request: OrderRef) -> Order:
        """An order that is over comes back as it stands, so the caller sees whether it traded first."""
        entry = await self._books.require(request.client_order_id)
        if may_be_working(entry):
            outcome = self.start_cancel(entry)
            await asyncio.wait([outcome], timeout=time_left() * WAIT_SHARE)
            if entry.order.state.live:
                if not outcome.done():
                    raise RequestError(ErrorCode.TIMEOUT, "the cancel is still under way; watch the order or ask again")
                if refusal := outcome.result():
                    raise refusal
        await entry.stored(time_left())
        return entry.order

    async def instruct(self, client_order_id: str, operation: str, send: Send, *, gated: bool) -> Order:
        """Send any other instruction about a working order. One that can add risk is `gated` by halt and rate."""
        entry = await self._books.require(client_order_id)
        if gated and entry.order.state is OrderState.SUSPENDED and operation == "order.resume":
            # The market may have moved far from its price meanwhile.
            await self._books.risk.ask(entry.order, Decimal(0))
            self._books.risk.check(entry.order, Decimal(0))
        state = entry.order.state
        if not state.live or (gated and state in (OrderState.PENDING, OrderState.UNKNOWN)):
            raise RequestError(ErrorCode.CONFLICT, f"{operation} needs a working order, and this one is {state}")
        if client_order_id in self.changing:
            raise RequestError(ErrorCode.CONFLICT, "another change to this order is under way", retryable=True)
        if gated:
            self._books.gate.require_open()
            self._books.gate.take_turn()
            self._books.gate.reserve_sending(0)
        self.changing[client_order_id] = asyncio.Event()
        try:
            await self._send(entry, operation, send, min(self._order_timeout, time_left() * WAIT_SHARE))
        finally:
            self.changing.pop(client_order_id).set()
        await entry.stored(time_left())
        return entry.order

    def start_cancel(self, entry: Entry, wanted: CancelAll = _EVERY_ORDER) -> Outcome:
        """A cancel outlives its request, and callers who ask again share it. `wanted` is a cancel-all's filter."""
        name = entry.order.client_order_id
        if name not in self.cancels:
            self.cancels[name] = asyncio.get_running_loop().create_future()
            self._books.tasks.start(self._cancel(entry, wanted))
        return self.cancels[name]

    async def _cancel(self, entry: Entry, wanted: CancelAll) -> None:
        deadline.expires.set(None)
        refusal = None
        try:
            await entry.until(lambda: entry.order.state is not OrderState.PENDING, self._order_timeout)
            await self._context.lease.confirm()
            if may_be_working(entry):
                send = (
                    partial(self._try_each_guess, entry.memory, wanted) if entry.order.external else self._send_cancel
                )
                if doubt := await self._send(entry, "order.cancel", send, self._order_timeout):
                    # A live order says so itself, by being `unknown`.
                    refusal = None if entry.order.state.live else RequestError(ErrorCode.TIMEOUT, doubt)
        except Exception as error:
            refusal = as_request_error(error)
            await self._learn_from(entry, error)
        finally:
            self.cancels.pop(entry.order.client_order_id).set_result(refusal)

    async def _learn_from(self, entry: Entry, error: Exception) -> None:
        if isinstance(error, RequestError) and not (error.retryable or isinstance(error, NotSentError)):
            entry.memory.refused = time.monotonic()
        if isinstance(error, WrongTermsError) and not entry.order.external:
            # Without the journal it waits for the next try.
            with contextlib.suppress(StoreError, VenueError):
                await twins.doubt_id(self._books, entry)

    async def _try_each_guess(self, memory: Memory, wanted: CancelAll, order: Order) -> None:
        if order.symbol and order.side:
            return await self._send_cancel(order)
        refusal = WrongTermsError("the venue says that it has none of the symbols and sides that were tried")
        for symbol, side in self._guesses(order, wanted):
            if (symbol, side) in memory.wrong_terms:
                continue
            while (wait := self._books.habits.cancel_wait()) > 0:  # noqa: ASYNC110
                await asyncio.sleep(wait)
            await self._context.lease.confirm()
            try:
                return await self._send_cancel(order.replacing({"symbol": symbol, "side": side}))
            except WrongTermsError as error:
                refusal = error
                memory.wrong_terms += ((symbol, side),) if symbol and side else ()
        raise refusal

    def _guesses(self, order: Order, wanted: CancelAll) -> list[tuple[str | None, Side | None]]:
        """For an external order that lacks a symbol or side. First come those of each order of ours that it may be."""
        blotter = self._books.blotter
        ours = (blotter.live[name].order for name in blotter.unnamed)
        terms = [(one.symbol, one.side) for one in ours if may_match(one, wanted) and not mismatch(one, order)]
        symbol, side = order.symbol or wanted.symbol, order.side or wanted.side
        if self._books.habits.cancel_checks_terms and may_match(order, wanted):
            terms += [(symbol, one) for one in Side] if symbol and not side else [(symbol, side)]
        elif must_match(order, wanted):
            terms.append((symbol, side))
        if not terms:
            raise NotSentError("it may match, but the venue has not given its symbol or side", ErrorCode.CONFLICT)
        return list(dict.fromkeys(terms))

    async def _send(self, entry: Entry, operation: str, send: Send, wait: float) -> str | None:
        """A refusal leaves the order as it was. Silence leaves it unknown, since the instruction may have worked."""
        context = self._context
        if not context.status.connected:
            raise RequestError(ErrorCode.UNAVAILABLE, f"{context.source} is down: {context.status.current().reason}")
        context.lease.require()
        doubt: str | None = f"the venue did not answer {operation} within {wait:.3g} s"
        started = time.monotonic()
        try:
            with (
                tracing.span(f"venue {operation}", SpanKind.CLIENT, {"venuebus.order": entry.order.client_order_id}),
                signing(entry.memory, operation),
            ):
                async with asyncio.timeout(wait):
                    await send(entry.order)
            doubt = None
            metrics.VENUE_SECONDS.labels(context.source, operation).observe(time.monotonic() - started)
        except RequestError:
            doubt = None
            raise
        except TimeoutError:
            pass
        except Exception as error:
            doubt = f"{operation} may or may not have taken effect: {describe(error)}"
        finally:
            if doubt:
                self._books.report(entry.order, Report(state=OrderState.UNKNOWN, reason=doubt))
        return doubt
