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
	Throttled bool
	// Unsent is set if the call cannot have reached the partner.
	Unsent bool
	// NotShown is set if the partner took an update, and a read after it does not show the change.
	NotShown bool
	// Doubtful is set if the partner refused a read. Gateways do that in passing, so it
	// is tried again, but a person is told once it lasts.
	Doubtful   bool
	RetryAfter time.Duration
}

func (f *Failure) Error() string { return f.Summary }

// Refused is a permanent failure. Its detail is kept out of Temporal.
func Refused(summary, detail string) *Failure {
	return &Failure{Summary: summary, Detail: detail, Permanent: true}
}

func unsent(f *Failure) *Failure {
	f.Unsent = true
	return f
}

// Garbled reports whether err is an answer whose status says success and whose body does not.
func Garbled(err error) bool {
	f, ok := errors.AsType[*Failure](err)
	return ok && f.Status/100 == 2
}

// Answered reports whether err is an answer with one of the statuses.
func Answered(err error, statuses ...int) bool {
	f, ok := errors.AsType[*Failure](err)
	return ok && slices.Contains(statuses, f.Status)
}

// maxRetryAfter keeps a mistaken header from silencing a partner for good.
const maxRetryAfter = 6 * time.Hour

func failureOf(method string, answer Answer) *Failure {
	status := answer.Status
	passing := []int{
		http.StatusFound, http.StatusSeeOther, // A gateway sends us to its sign-in page.
		http.StatusUnauthorized, http.StatusRequestTimeout, http.StatusConflict, http.StatusPreconditionFailed,
		http.StatusLocked, http.StatusTooEarly, http.StatusPreconditionRequired, http.StatusTooManyRequests,
	}
	f := &Failure{Summary: fmt.Sprintf("the partner answered %s with %d", method, status), Status: status}
	refused := status < http.StatusInternalServerError && !slices.Contains(passing, status)
	f.Doubtful = method == http.MethodGet && status != http.StatusGone && (refused || status == http.StatusNotImplemented)
	f.Permanent, f.RetryAfter = refused && !f.Doubtful, retryAfter(answer.Header)
	if outcome, _, err := fhir.Parse(answer.Body, ""); err == nil {
		f.Detail = Issue(outcome)
	}
	return f
}

func retryAfter(header http.Header) time.Duration {
	seconds, err := strconv.ParseUint(header.Get("Retry-After"), 10, 31)
	wait := time.Duration(seconds) * time.Second
	if at, errDate := http.ParseTime(header.Get("Retry-After")); err != nil && errDate == nil {
		wait = time.Until(at)
	}
	return min(max(wait, 0), maxRetryAfter)
}

// reportsError reports whether a resource is an OperationOutcome with an issue that is more than a warning.
func reportsError(resource *fhir.Resource) bool {
	return resource.Type() == "OperationOutcome" && slices.ContainsFunc(resource.All("issue"), func(issue *fhir.Element) bool {
		return !slices.Contains([]string{"information", "warning"}, issue.Get("severity").String())
	})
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
		f.Summary = "the partner refused the connection"
	}
	return f
}

// Harmless reports whether a call that failed is known to have changed nothing. No status
// of 500 or above says so: a gateway answers 503 for a call that it has already passed on.
func Harmless(err error) bool {
	f, ok := errors.AsType[*Failure](err)
	return ok && (f.Throttled || f.Unsent || (f.Status/100 == 4 && f.Status != http.StatusRequestTimeout))
}
