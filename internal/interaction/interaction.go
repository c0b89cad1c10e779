// Package interaction describes one call of FHIR's REST API and its result,
// whether it came as an HTTP request or as an entry of a Bundle. It holds the
// tables from which the routes and their published definitions are both made.
package interaction

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Kind is a kind of interaction, by FHIR's name for it.
type Kind string

// The kinds of interaction.
const (
	Read            Kind = "read"
	VersionRead     Kind = "vread"
	Search          Kind = "search-type"
	InstanceHistory Kind = "history-instance"
	TypeHistory     Kind = "history-type"
	Create          Kind = "create"
	Update          Kind = "update"
	Patch           Kind = "patch"
	Delete          Kind = "delete"
	Operate         Kind = "operation"
	Capabilities    Kind = "capabilities"
	// Bundle is a batch or a transaction.
	Bundle Kind = "bundle"
)

// Interaction is one call. Commands store it as JSON, so a field keeps its name.
type Interaction struct {
	Kind      Kind   `json:"kind"`
	Type      string `json:"type,omitempty"`
	ID        string `json:"id,omitempty"`
	Version   int    `json:"version,omitempty"`
	Operation string `json:"operation,omitempty"`
	// Query is the query string, still encoded.
	Query string `json:"query,omitempty"`

	IfMatch     string `json:"ifMatch,omitempty"`
	IfNoneMatch string `json:"ifNoneMatch,omitempty"`
	IfNoneExist string `json:"ifNoneExist,omitempty"`
	// Lenient has a search leave out parameters that it does not know.
	Lenient bool `json:"lenient,omitempty"`

	// The next four are set only on entries that are made from what a partner has said.
	// AsOf is when it said so. The entry is passed over if something later has been taken.
	AsOf time.Time `json:"asOf,omitzero"`
	// Skips lets the update of a Task leave out steps, and KeepsStatus has it leave the status as it is.
	Skips       bool `json:"skips,omitempty"`
	KeepsStatus bool `json:"keepsStatus,omitempty"`
	// UnlessOrdered has $fulfill do nothing for a Request that has an order.
	UnlessOrdered bool `json:"unlessOrdered,omitempty"`
	// Item is the position of the entry of a message that this was made from, or 0.
	Item int `json:"item,omitempty"`

	// FullURL is the name by which the other entries of a Bundle know this one.
	FullURL  string         `json:"fullUrl,omitempty"`
	Resource *fhir.Resource `json:"resource,omitempty"`
	Patch    *fhir.Patch    `json:"patch,omitempty"`
}

// Ref names the resource that the interaction is on.
func (in Interaction) Ref() fhir.Ref { return fhir.Ref{Type: in.Type, ID: in.ID} }

// Writes reports whether the interaction can change anything.
func (in Interaction) Writes() bool {
	switch in.Kind {
	case Create, Update, Patch, Delete:
		return true
	case Operate:
		return in.Definition().Writes
	default:
		return false
	}
}

// Condition returns the search that picks the resource of a conditional write, or "".
func (in Interaction) Condition() string {
	switch {
	case in.Kind == Create:
		_, query, hasPath := strings.Cut(in.IfNoneExist, "?") // Some clients send a whole URL.
		if hasPath {
			return query
		}
		return in.IfNoneExist
	case in.Kind != Operate && in.Writes() && in.ID == "":
		return in.Query
	default:
		return ""
	}
}

// Check refuses a write whose body does not fit its URL. The body has been validated.
func (in Interaction) Check() error {
	switch body := in.Resource; {
	case in.Kind == Operate:
		_, err := in.Arguments()
		return err
	case in.Kind != Create && in.Kind != Update:
		return nil
	case body == nil:
		return fhir.Errorf(fhir.Unreadable, "There is no resource to store.")
	case body.Type() != in.Type:
		return fhir.Errorf(fhir.Unreadable, "The body is a %s, but the URL is for a %s.", body.Type(), in.Type).At(body.Type())
	case in.Kind == Update && in.ID != "" && body.ID() != "" && body.ID() != in.ID:
		return fhir.Errorf(fhir.Unreadable, "The body's id is %s, but the URL's is %s.", fhir.Quote(body.ID()), fhir.Quote(in.ID)).At(in.Type + ".id")
	default:
		return nil
	}
}

// Result is the answer to an interaction that was not refused.
type Result struct {
	Status   int            `json:"status"`
	Resource *fhir.Resource `json:"resource,omitempty"`
	// Location is the version that a write left, relative to the base.
	Location string `json:"location,omitempty"`
	// Version and Updated are set if Resource is one stored resource.
	Version  int          `json:"version,omitempty"`
	Updated  time.Time    `json:"updated,omitzero"`
	Warnings []fhir.Issue `json:"warnings,omitempty"`
}

// Stored is the result that is one version of a stored resource.
func Stored(status int, resource *fhir.Resource) Result {
	return Result{
		Status: status, Resource: resource, Location: resource.Ref().Versioned(resource.Version()),
		Version: resource.Version(), Updated: resource.LastUpdated(),
	}
}

// Computed is the result that is a resource made for the occasion.
func Computed(resource *fhir.Resource) Result {
	return Result{Status: http.StatusOK, Resource: resource}
}

// StatusLine returns a status as a Bundle gives it, such as "201 Created".
func StatusLine(status int) string { return strconv.Itoa(status) + " " + http.StatusText(status) }

// ETag returns the entity tag of a version.
func ETag(version int) string { return `W/"` + strconv.Itoa(version) + `"` }

// Names reports whether the value of If-Match or If-None-Match names a version.
// It takes the forms that clients really send: weak, strong and bare.
func Names(header string, version int) bool {
	for tag := range strings.SplitSeq(header, ",") {
		tag = strings.Trim(strings.TrimPrefix(strings.TrimSpace(tag), "W/"), `"`)
		if tag == "*" || tag == strconv.Itoa(version) {
			return true
		}
	}
	return false
}
