package fhir

import (
	"errors"
	"fmt"
)

// Fault is the kind of a refusal. The API maps each to one HTTP status.
type Fault string

// The kinds of refusal.
const (
	Unreadable      Fault = "unreadable"
	Invalid         Fault = "invalid"
	Unauthenticated Fault = "unauthenticated"
	Forbidden       Fault = "forbidden"
	NotFound        Fault = "not-found"
	NotAllowed      Fault = "not-allowed"
	NotAcceptable   Fault = "not-acceptable"
	Conflict        Fault = "conflict"
	Gone            Fault = "gone"
	Stale           Fault = "stale"
	Ambiguous       Fault = "ambiguous"
	TooLarge        Fault = "too-large"
	TooCostly       Fault = "too-costly"
	TooSlow         Fault = "too-slow"
	Throttled       Fault = "throttled"
	WrongMediaType  Fault = "wrong-media-type"
	Internal        Fault = "internal"
	// Unavailable means that nothing was changed and nothing will be.
	Unavailable Fault = "unavailable"
	// Undecided means that contact with the database was lost at a moment when
	// the change may already have been committed.
	Undecided Fault = "undecided"
)

var issueCodes = map[Fault]string{
	Unreadable: "structure", Invalid: "invalid", Unauthenticated: "login", Forbidden: "forbidden",
	NotFound: "not-found", NotAllowed: "not-supported", NotAcceptable: "not-supported",
	Conflict: "conflict", Gone: "deleted", Stale: "conflict", Ambiguous: "multiple-matches",
	TooLarge: "too-long", WrongMediaType: "not-supported", Internal: "exception",
	Unavailable: "transient", Undecided: "timeout", TooCostly: "too-costly", TooSlow: "timeout", Throttled: "throttled",
}

// Severity says whether an Issue stops a write.
type Severity string

// The severities of OperationOutcome that the server uses.
const (
	SeverityError       Severity = "error"
	SeverityWarning     Severity = "warning"
	SeverityInformation Severity = "information"
)

// Issue is one line of an OperationOutcome. Message may quote the client's
// input, so it goes to the client and nowhere else.
type Issue struct {
	Severity Severity `json:"severity"`
	Code     string   `json:"code"`
	Path     string   `json:"path,omitempty"`
	Message  string   `json:"message"`
}

// Error is a refusal that the caller can understand and act on.
type Error struct {
	Fault  Fault   `json:"fault"`
	Issues []Issue `json:"issues"`
}

// Errorf makes a refusal with one issue.
func Errorf(fault Fault, format string, args ...any) *Error {
	return &Error{Fault: fault, Issues: []Issue{{
		Severity: SeverityError, Code: issueCodes[fault], Message: fmt.Sprintf(format, args...),
	}}}
}

// Error returns only the kind of refusal, so that a refusal which finds its
// way into a log or a workflow history carries no patient data.
func (e *Error) Error() string { return "refused: " + string(e.Fault) }

// Message returns the text of the first issue.
func (e *Error) Message() string { return e.Issues[0].Message }

// At names the element that the refusal is about, as a FHIRPath expression.
func (e *Error) At(path string) *Error {
	for i := range e.Issues {
		e.Issues[i].Path = path
	}
	return e
}

// Refusal returns the *Error inside err, or nil if err is something else.
func Refusal(err error) *Error {
	refusal, _ := errors.AsType[*Error](err)
	return refusal
}

// Is reports whether err is a refusal of the given kind.
func Is(err error, fault Fault) bool {
	refusal := Refusal(err)
	return refusal != nil && refusal.Fault == fault
}

// Outcome renders issues as an OperationOutcome.
func Outcome(issues ...Issue) *Resource {
	outcome := New("OperationOutcome")
	for _, issue := range issues {
		message := Text(printable(issue.Message))
		outcome.Add("issue", Object(
			Member{"severity", Text(string(issue.Severity))},
			Member{"code", Text(issue.Code)},
			Member{"details", Object(Member{"text", message})},
			Member{"diagnostics", message},
			Member{"expression", List(Text(printable(issue.Path)))},
		))
	}
	return outcome
}

// Information is an Issue that reports success.
func Information(message string) Issue {
	return Issue{Severity: SeverityInformation, Code: "informational", Message: message}
}

// Quote returns a client's value in quotes, cut short so that a message about
// a huge value stays readable.
func Quote(value string) string {
	const most = 80
	if runes := []rune(value[:min(len(value), 4*most+4)]); len(runes) > most {
		return fmt.Sprintf("%q…", string(runes[:most]))
	}
	return fmt.Sprintf("%q", value)
}

// ErrorOr returns err if there is one, and otherwise the refusal. It is for a look-up that either failed or found nothing.
func ErrorOr(err error, refusal *Error) error {
	if err != nil {
		return err
	}
	return refusal
}
