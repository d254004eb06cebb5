"""OpenTelemetry: the exporter, and spans that continue across NATS headers."""

import contextlib
import importlib
import os
from collections.abc import Iterator, Mapping

from opentelemetry import trace
from opentelemetry.trace import Span, SpanKind, StatusCode
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from venuebus.errors import ConfigError, RequestError

_tracer = trace.get_tracer("venuebus")
_propagator = TraceContextTextMapPropagator()
_EXPORTERS = {"http/protobuf": "http", "grpc": "grpc"}


@contextlib.contextmanager
def exporting(service: str) -> Iterator[None]:
    """Export this process's spans as the standard `OTEL_*` variables say. With no endpoint, nothing is recorded."""
    env = os.environ
    endpoint = env.get("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") or env.get("OTEL_EXPORTER_OTLP_ENDPOINT")
    kind = env.get("OTEL_TRACES_EXPORTER", "otlp" if endpoint else "none").lower()
    if kind == "none" or env.get("OTEL_SDK_DISABLED", "").lower() == "true":
        yield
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


@contextlib.contextmanager
def span(
    name: str, kind: SpanKind, attributes: Mapping[str, str], parent: Mapping[str, str] | None = None
) -> Iterator[Span]:
    """A span under the trace in the `parent` headers, or else under the current one.

    A failure is recorded by its code or type alone, because messages can quote a venue.
    """
    context = None if parent is None else _propagator.extract({key.lower(): value for key, value in parent.items()})
    with _tracer.start_as_current_span(
        name, context, kind, attributes, record_exception=False, set_status_on_exception=False
    ) as current:
        try:
            yield current
        except Exception as error:
            mark_failed(current, error.code if isinstance(error, RequestError) else type(error).__name__)
            raise


def mark_failed(current: Span, code: str) -> None:
    current.set_status(StatusCode.ERROR, str(code))


def headers() -> dict[str, str]:
    """The current trace context as message headers; empty outside a trace."""
    carrier: dict[str, str] = {}
    _propagator.inject(carrier)
    return carrier
