package telemetry

import (
	"context"
	"net/http"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/order"
)

const traceHeader = "traceparent"

// tracer does nothing until Export is called.
var tracer = otel.Tracer("github.com/orderloop/orderloop")

// Export sends this process's spans to an OTLP collector over gRPC. The standard
// OTEL_ variables set sampling and headers. Stop sends those that are left.
func Export(ctx context.Context, endpoint, version string, log *zap.Logger) (stop func(context.Context) error, err error) {
	exporter, err := otlptracegrpc.New(ctx, otlptracegrpc.WithEndpointURL(endpoint))
	if err != nil {
		return nil, err
	}
	about, err := resource.New(ctx, resource.WithAttributes(attribute.String("service.name", "orderloop"), attribute.String("service.version", version)), resource.WithFromEnv())
	provider := sdk.NewTracerProvider(sdk.WithBatcher(exporter), sdk.WithResource(about))
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { log.Warn("traces are being lost", zap.Error(err)) }))
	otel.SetTracerProvider(provider)
	return provider.Shutdown, err
}

// Trace names a span in W3C's form. A stored command carries it from the API to the activity, so nothing of it enters Temporal.
type Trace string

// TraceOf returns the span that a context is in, or "".
func TraceOf(ctx context.Context) Trace {
	carrier := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, carrier)
	return Trace(carrier[traceHeader])
}

// Resume returns a context whose spans belong under the named one.
func (t Trace) Resume(ctx context.Context) context.Context {
	return propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{traceHeader: string(t)})
}

// serve leaves out tracestate and baggage, which are a client's free text.
func serve(r *http.Request, method string) (context.Context, trace.Span) {
	return tracer.Start(Trace(r.Header.Get(traceHeader)).Resume(r.Context()), method, trace.WithSpanKind(trace.SpanKindServer))
}

// Span begins a piece of work on an order, and returns the function that ends it.
func Span(ctx context.Context, name string, id order.ID) (context.Context, func()) {
	ctx, span := tracer.Start(ctx, name, trace.WithAttributes(attribute.String("orderloop.order", string(id))))
	return ctx, func() { span.End() }
}
