// Package telemetry holds the ids, logs, metrics and traces of the server's work.
// All of them are made from route patterns, ids of our own and fixed words, and so hold no patient data.
package telemetry

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/felixge/httpsnoop"
	"github.com/google/uuid"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/orderloop/orderloop/internal/order"
)

// Request is what a request's handlers find out about it, for its log line and its span.
type Request struct {
	ID string
	// Route is a pattern. Interaction adds the type and the operation.
	Route, Interaction string
	Party              order.PartyID
	Order              order.ID
}

type requestKey struct{}

// RequestOf returns the request that a context belongs to, or one that nobody looks at.
func RequestOf(ctx context.Context) *Request {
	if r, ok := ctx.Value(requestKey{}).(*Request); ok {
		return r
	}
	return &Request{}
}

var methods = []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete}

// Wrap gives each request an id, a span, a count and a log line. An id that a client sends could hold anything, so it is not used.
func (m *Metrics) Wrap(log *zap.Logger, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, method := &Request{ID: uuid.NewString(), Route: "none"}, "OTHER"
		if slices.Contains(methods, r.Method) {
			method = r.Method
		}
		ctx, span := serve(r, method)
		defer span.End()
		w.Header().Set("X-Request-Id", request.ID)
		answer := httpsnoop.CaptureMetrics(next, w, r.WithContext(context.WithValue(ctx, requestKey{}, request)))

		m.requests.WithLabelValues(method, request.Route, strconv.Itoa(answer.Code)).Inc()
		m.requestTime.WithLabelValues(method, request.Route).Observe(answer.Duration.Seconds())
		level := zapcore.InfoLevel
		if answer.Code >= http.StatusInternalServerError {
			span.SetStatus(codes.Error, "")
		} else if method == http.MethodGet && answer.Code < http.StatusBadRequest { // Worklists are polled.
			level = zapcore.DebugLevel
		}
		fields := []zap.Field{zap.String("method", method), zap.Int("status", answer.Code), zap.Duration("took", answer.Duration.Round(time.Microsecond))}
		for _, fact := range [][2]string{
			{"request", request.ID}, {"route", request.Route}, {"interaction", request.Interaction}, {"party", string(request.Party)}, {"order", string(request.Order)},
		} {
			if fact[1] != "" {
				fields = append(fields, zap.String(fact[0], fact[1]))
				span.SetAttributes(attribute.String("orderloop."+fact[0], fact[1]))
			}
		}
		if span.IsRecording() {
			span.SetName(method + " " + request.Route)
			span.SetAttributes(attribute.String("http.request.method", method), attribute.String("http.route", request.Route), attribute.Int("http.response.status_code", answer.Code))
			fields = append(fields, zap.Stringer("trace", span.SpanContext().TraceID()))
		}
		log.Log(level, "request", fields...)
	})
}
