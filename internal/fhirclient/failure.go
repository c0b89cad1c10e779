package fhirclient

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Failure is a call that did not do what it was for.
type Failure struct {
	// Summary is safe for logs and workflow histories. Detail may quote the partner.
	Summary, Detail string
	// Status is 0 if there was no answer.
	Status int
	// Permanent is set if sending the same again is of no use.
	Permanent bool
	// Throttled is set if the call was not made, because too many others to the partner are under way.
	Throttled  bool
	RetryAfter time.Duration
}

func (f *Failure) Error() string { return f.Summary }

// Refused is a permanent failure. Its detail is kept out of Temporal.
func Refused(summary, detail string) *Failure {
	return &Failure{Summary: summary, Detail: detail, Permanent: true}
}

// Answered reports whether err is an answer with one of the statuses.
func Answered(err error, statuses ...int) bool {
	f, ok := errors.AsType[*Failure](err)
	return ok && slices.Contains(statuses, f.Status)
}

// maxRetryAfter keeps a mistaken header from silencing a partner for good.
const maxRetryAfter = 6 * time.Hour

func failureOf(answer *http.Response, body []byte) *Failure {
	status := answer.StatusCode
	passing := []int{
		http.StatusUnauthorized, http.StatusRequestTimeout, http.StatusConflict, http.StatusPreconditionFailed,
		http.StatusLocked, http.StatusTooEarly, http.StatusTooManyRequests,
	}
	f := &Failure{Summary: fmt.Sprintf("the partner answered %s with %d", answer.Request.Method, status), Status: status}
	f.Permanent = status < http.StatusInternalServerError && !slices.Contains(passing, status)
	if header := answer.Header.Get("Retry-After"); header != "" {
		seconds, err := strconv.ParseUint(header, 10, 31)
		f.RetryAfter = time.Duration(seconds) * time.Second
		if at, errDate := http.ParseTime(header); err != nil && errDate == nil {
			f.RetryAfter = time.Until(at)
		}
		f.RetryAfter = min(max(f.RetryAfter, 0), maxRetryAfter)
	}
	if outcome, _, err := fhir.Parse(body, ""); err == nil {
		f.Detail = Issue(outcome)
	}
	return f
}

// Issue returns the words of an OperationOutcome's first issue.
func Issue(outcome *fhir.Resource) string {
	if text := outcome.Value().First("issue.diagnostics").String(); text != "" {
		return text
	}
	return fhir.Words(outcome.Value().First("issue.details"))
}

// unanswered describes a network error without its URL, which may name a patient.
func unanswered(err error) *Failure {
	if f, ok := errors.AsType[*Failure](err); ok {
		return f
	}
	f := &Failure{Summary: "the partner could not be reached", Detail: err.Error()}
	if cause := errors.Unwrap(err); cause != nil {
		f.Detail = cause.Error()
	}
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		f.Summary, f.Detail = "the partner did not answer in time", ""
	case errors.Is(err, syscall.ECONNREFUSED):
		f.Summary = refusedConnection
	}
	return f
}

// Harmless reports whether a call that failed is known to have changed nothing.
func Harmless(err error) bool {
	f, ok := errors.AsType[*Failure](err)
	return ok && (f.Throttled || f.Summary == refusedConnection || f.Status/100 == 4 || f.Status == http.StatusServiceUnavailable || (f.Status == 0 && f.Permanent))
}

const refusedConnection = "the partner refused the connection"
