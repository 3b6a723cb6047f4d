package otelcache

import (
	"context"
	"net/http"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/routecache/routecache/internal/telemetry"
)

// tracer implements telemetry.Tracer.
type tracer struct {
	spans      trace.Tracer
	propagator propagation.TextMapPropagator // nil for the global one, which may be set later
}

func (*tracer) Read(ctx context.Context, result, reason string) {
	if span := trace.SpanFromContext(ctx); span.IsRecording() {
		span.SetAttributes(resultKey.String(result), reasonKey.String(reason))
	}
}

func (t *tracer) Link(request context.Context) telemetry.Link {
	return link{t, trace.SpanContextFromContext(request)}
}

type link struct {
	*tracer
	request trace.SpanContext
}

func (l link) Start(ctx context.Context, job, route string, header http.Header) (context.Context, func(error)) {
	options := []trace.SpanStartOption{trace.WithNewRoot(), trace.WithAttributes(withRoute(route)...)}
	if l.request.IsValid() {
		options = append(options, trace.WithLinks(trace.Link{SpanContext: l.request}))
	}
	ctx, span := l.spans.Start(ctx, "routecache."+job, options...)
	l.redirect(ctx, header)
	return ctx, func(err error) {
		if err != nil {
			span.SetStatus(codes.Error, err.Error())
		}
		span.End()
	}
}

// redirect makes a copied header name the trace of ctx in place of the client's. Middleware would
// otherwise take the copy for a part of the client's trace. It adds no field that the client did not send.
func (t *tracer) redirect(ctx context.Context, header http.Header) {
	own := t.propagator
	if own == nil {
		own = otel.GetTextMapPropagator()
	}
	all, fields := propagation.NewCompositeTextMapPropagator(propagation.TraceContext{}, own), http.Header{}
	all.Inject(ctx, propagation.HeaderCarrier(fields))
	for _, name := range all.Fields() {
		switch name = http.CanonicalHeaderKey(name); {
		case name == "Baggage" || header[name] == nil: // baggage is the caller's data, which a handler may read
		case fields[name] != nil:
			header[name] = fields[name]
		default:
			delete(header, name)
		}
	}
}
