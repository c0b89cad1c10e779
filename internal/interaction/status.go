package interaction

import (
	"net/http"

	"github.com/orderloop/orderloop/internal/fhir"
)

// statuses is the one place where a kind of refusal becomes an HTTP status.
var statuses = map[fhir.Fault]int{
	fhir.Unreadable:      http.StatusBadRequest,
	fhir.Unauthenticated: http.StatusUnauthorized,
	fhir.Forbidden:       http.StatusForbidden,
	fhir.NotFound:        http.StatusNotFound,
	fhir.NotAllowed:      http.StatusMethodNotAllowed,
	fhir.NotAcceptable:   http.StatusNotAcceptable,
	fhir.Conflict:        http.StatusConflict,
	fhir.Gone:            http.StatusGone,
	fhir.Stale:           http.StatusPreconditionFailed,
	fhir.Ambiguous:       http.StatusPreconditionFailed,
	fhir.TooLarge:        http.StatusRequestEntityTooLarge,
	fhir.WrongMediaType:  http.StatusUnsupportedMediaType,
	fhir.Invalid:         http.StatusUnprocessableEntity,
	fhir.TooCostly:       http.StatusUnprocessableEntity,
	fhir.TooSlow:         http.StatusRequestTimeout,
	fhir.Throttled:       http.StatusTooManyRequests,
	fhir.Internal:        http.StatusInternalServerError,
	fhir.Unavailable:     http.StatusServiceUnavailable,
	fhir.Undecided:       http.StatusGatewayTimeout,
}

// StatusOf returns the HTTP status of a refusal.
func StatusOf(refusal *fhir.Error) int { return statuses[refusal.Fault] }
