"""OpenTelemetry: the exporter, and spans that continue across NATS headers."""

import contextlib
import importlib
import os
from collections.abc import Iterator, Mapping
from contextvars import ContextVar

from opentelemetry import context, trace
from opentelemetry.trace import Span, SpanKind, StatusCode
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from venuebus.contract.errors import ConfigError, RequestError

_tracer = trace.get_tracer("venuebus")
_propagator = TraceContextTextMapPropagator()
_known_off = ContextVar("known_off", default=False)
_NO_SPAN = contextlib.nullcontext(trace.INVALID_SPAN)
_EXPORTERS = {"http/protobuf": "http", "grpc": "grpc"}


@contextlib.contextmanager
def exporting(service: str) -> Iterator[None]:
    """Export this process's spans as the standard `OTEL_*` variables say. With no endpoint, nothing is recorded."""
    env = os.environ
    endpoint = env.get("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") or env.get("OTEL_EXPORTER_OTLP_ENDPOINT")
    kind = env.get("OTEL_TRACES_EXPORTER", "otlp" if endpoint else "none").lower()
    if kind == "none" or env.get("OTEL_SDK_DISABLED", "").lower() == "true":
        # Asking costs a look at the environment each time, and nothing installs a provider later in a service.
        token = _known_off.set(_is_off())
        try:
            yield
        finally:
            _known_off.reset(token)
        return

    from opentelemetry.sdk.resources import OTELResourceDetector, Resource
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import BatchSpanProcessor, ConsoleSpanExporter

    if kind not in ("otlp", "console"):
        raise ConfigError("OTEL_TRACES_EXPORTER: must be otlp, console or none")
    protocol = (
        env.get("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL") or env.get("OTEL_EXPORTER_OTLP_PROTOCOL") or "http/protobuf"
    )
    if protocol not in _EXPORTERS:
        raise ConfigError("OTEL_EXPORTER_OTLP_PROTOCOL: must be http/protobuf or grpc")
    try:
        otlp = importlib.import_module(f"opentelemetry.exporter.otlp.proto.{_EXPORTERS[protocol]}.trace_exporter")
    except ModuleNotFoundError:
        raise ConfigError("OTEL_EXPORTER_OTLP_PROTOCOL: grpc needs opentelemetry-exporter-otlp-proto-grpc") from None
    resource = Resource.create({"service.name": service}).merge(OTELResourceDetector().detect())
    provider = TracerProvider(resource=resource)
    provider.add_span_processor(
        BatchSpanProcessor(otlp.OTLPSpanExporter() if kind == "otlp" else ConsoleSpanExporter())
    )
    trace.set_tracer_provider(provider)
    try:
        yield
    finally:
        provider.shutdown()


def span(
    name: str, kind: SpanKind, attributes: Mapping[str, str], parent: Mapping[str, str] | None = None
) -> contextlib.AbstractContextManager[Span]:
    """A span under the trace in the `parent` headers, or else under the current one.

    A failure is recorded by its code or type alone, because messages can quote a venue.
    """
    if not is_wanted(parent):
        return _NO_SPAN
    carrier = parent and {key.lower(): value for key, value in parent.items()}
    return _Scope(_tracer.start_span(name, None if carrier is None else _propagator.extract(carrier), kind, attributes))


def is_wanted(parent: Mapping[str, str] | None) -> bool:
    """With no tracing here and no trace to pass on, even a no-op span is a tenth of a request's cost."""
    for name in parent or ():
        if name.lower() == "traceparent":
            return True
    return not (_known_off.get() or _is_off())


class _Scope:
    def __init__(self, current: Span) -> None:
        self._span = current

    def __enter__(self) -> Span:
        self._token = context.attach(trace.set_span_in_context(self._span))
        return self._span

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, Exception):
            mark_failed(self._span, error.code if isinstance(error, RequestError) else type(error).__name__)
        context.detach(self._token)
        self._span.end()


def _is_off() -> bool:
    return isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider)


def mark_failed(current: Span, code: str) -> None:
    current.set_status(StatusCode.ERROR, str(code))


def headers() -> dict[str, str]:
    """The current trace context as message headers; empty outside a trace."""
    carrier: dict[str, str] = {}
    if context.get_current():
        _propagator.inject(carrier)
    return carrier
