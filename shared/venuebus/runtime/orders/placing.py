"""Places an order: journal first, send once, and say no more than is known."""

import asyncio
import hashlib
import time
from collections.abc import Awaitable, Callable, Mapping
from decimal import Decimal

from opentelemetry.trace import SpanKind

from venuebus.bus.store import TIMEOUT
from venuebus.bus.telemetry import metrics, tracing
from venuebus.contract.errors import NotSentError, RequestError, StoreError, WriteConflictError, describe
from venuebus.contract.models import ErrorCode, Order, PlaceOrder
from venuebus.contract.models.scalars import EXACT, plain
from venuebus.runtime import caller
from venuebus.runtime.adapter import Context
from venuebus.runtime.deadline import time_left
from venuebus.runtime.orders.blotter import Entry
from venuebus.runtime.orders.bookkeeper import Bookkeeper
from venuebus.runtime.orders.evidence import Report
from venuebus.runtime.orders.history import StoredOrder
from venuebus.runtime.orders.states import PENDING, REJECTED, UNKNOWN

WAIT_SHARE = 0.9
"""Of the time left, how much goes to waiting for the venue. The rest is for storing the outcome."""
_CLIENT = SpanKind.CLIENT
_LATER_TERMS = ("tag", "stop_price", "expire_date", "visible_quantity")


def fingerprint(request: PlaceOrder) -> str:
    """Part of the stored format. Equal for requests that mean the same, such as prices of 1.5 and 1.50."""
    numbers = (request.quantity, request.cash_quantity, request.price)
    parts = [request.symbol, request.side, request.type, request.time_in_force or ""]
    parts += ["" if number is None else _canonical(number) for number in numbers]
    # A later term counts only where it is given, so a request without any keeps the digest that it always had.
    for name in _LATER_TERMS:
        if (value := getattr(request, name)) is not None:
            parts.append(f"{name}={_canonical(value) if isinstance(value, Decimal) else value}")
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:24]


def _canonical(number: Decimal) -> str:
    return plain(EXACT.normalize(number)) if number else "0"


class Placer:
    def __init__(
        self,
        context: Context,
        books: Bookkeeper,
        order_timeout: float,
        prepare: Callable[[PlaceOrder], Mapping[str, str] | None],
        send: Callable[[PlaceOrder, Order], Awaitable[None]],
    ) -> None:
        self._context = context
        self._books = books
        self._order_timeout = order_timeout
        self._prepare = prepare
        self._send = send
        self._journalling = 0
        self._blank = Order(client_order_id="", source=context.source, epoch=context.lease.epoch, seq=1, state=PENDING)
        self._round_trip = metrics.VENUE_SECONDS.labels(context.source, "order.place")

    async def place(self, request: PlaceOrder) -> Order:
        books, name, digest = self._books, request.client_order_id, fingerprint(request)
        while (turn := books.placing.get(name)) is not None:
            await turn.wait()
        turn = books.placing[name] = asyncio.Event()
        try:
            entry = books.blotter.get(name) or await self._place_new(request, digest)
        finally:
            books.holdings.release(name)
            if not turn.is_set():
                books.placing.pop(name).set()
            if known := books.blotter.get(name):
                books.settle_orphan(known)
        if entry.order.fingerprint != digest:
            raise RequestError(ErrorCode.CONFLICT, f"client_order_id: {name} already names a different order")
        if entry.unstored:
            await entry.stored(time_left())
        return entry.order

    async def _place_new(self, request: PlaceOrder, digest: str) -> Entry:
        books, name = self._books, request.client_order_id
        try:
            if books.risk.must_ask(request):
                books.gate.require_open()
                await books.risk.ask(request)
            order = self._admissible(request, digest)
        except RequestError:
            # A retry is owed its order, even if a new one would be refused now.
            if (entry := await books.entry(name)) is None:
                raise
            return entry
        self._journalling += 1
        try:
            position = await books.journal.append(order, after=0, timeout=min(TIMEOUT, time_left()))
        except WriteConflictError:
            if (entry := await books.entry(name)) is None:
                raise RequestError(
                    ErrorCode.UNAVAILABLE, f"{name} is taken in the journal, and not readable yet"
                ) from None
            return entry
        except StoreError as error:
            message = (
                f"{self._context.source} cannot write its journal, so it did not send the order: {describe(error)}"
            )
            raise RequestError(ErrorCode.UNAVAILABLE, message) from None
        finally:
            self._journalling -= 1
        # We wrote the subject's first message, so we alone may send, and only this once.
        entry = books.blotter.admit(StoredOrder(position, order))
        await self._send_once(request, entry)
        return entry

    def _admissible(self, request: PlaceOrder, digest: str) -> Order:
        books = self._books
        gate, risk = books.gate, books.risk
        gate.require_open()
        if books.blotter.stalled:
            raise RequestError(ErrorCode.UNAVAILABLE, f"the journal of {self._context.source} is too far behind")
        refs = self._prepare(request)
        quantity = risk.check(request)
        gate.check_room(len(books.blotter.live) + self._journalling)
        gate.take_turn()
        if risk.limits_positions and quantity is not None:
            books.holdings.reserve(request, quantity)
        now = time.time_ns()
        ours = {
            "ts_recv": now,
            "ts_created": now,
            "fingerprint": digest,
            "placed_by": caller.asking(),
            "estimated_quantity": None if request.quantity else quantity,
            "refs": dict(refs) if refs else None,
            "trading_day": books.days.today,
            "traceparent": tracing.headers().get("traceparent"),
        }
        return self._blank.replacing(request.__dict__ | ours)

    async def _send_once(self, request: PlaceOrder, entry: Entry) -> None:
        books, order = self._books, entry.order
        try:
            if pause := books.gate.reserve_sending(time_left() / 2):
                await asyncio.sleep(pause)
            await self._context.lease.confirm()
            # The world may have changed while the journal was written.
            books.gate.require_open()
            if entry.order.state is not PENDING:
                raise NotSentError("the connection was lost before its turn came")
            if not (left := time_left()):
                raise NotSentError("the deadline passed while the order was journalled", ErrorCode.TIMEOUT)
        except RequestError as refusal:
            books.report(order, _not_sent(refusal))
            return
        wait = min(self._order_timeout, left * WAIT_SHARE)
        outcome, sent = None, False
        started: float | None = time.monotonic()

        def answered() -> bool:
            nonlocal started
            if entry.order.state is PENDING:
                return False
            if started is not None:
                self._round_trip.observe(time.monotonic() - started)
                started = None
                # Neither a retry nor a shutdown should wait with us for a journal that has stalled.
                books.placing.pop(order.client_order_id).set()
            # Waking once for the answer and its storing is cheaper, unless a span is timing the venue alone.
            return not entry.unstored or span.is_recording()

        try:
            with (
                tracing.span("venue order.place", _CLIENT, {"venuebus.order": order.client_order_id}) as span,
                self._context.store.bus.alarms.timeout(wait),
            ):
                await self._send(request, order)
                sent = True
                await entry.until(answered, None)
        except NotSentError as refusal:
            outcome = _not_sent(refusal)
        except TimeoutError:
            pass
        except Exception as error:
            outcome = Report(state=UNKNOWN, reason=f"sending may have failed: {describe(error)}")
        finally:
            if entry.order.state is PENDING or (outcome and outcome.state is REJECTED):
                silence = Report(state=UNKNOWN, reason=f"the venue did not answer within {wait:.3g} s")
                books.report(order, outcome or silence)
                for tell in books.when_unanswered if sent else ():
                    tell(order)


def _not_sent(refusal: RequestError) -> Report:
    return Report(state=REJECTED, reason=f"not sent: {refusal.message}", error_code=refusal.code)
