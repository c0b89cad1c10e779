package order

import (
	"cmp"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// PartyID identifies a party. It is also the id of the party's Organization.
type PartyID string

// Two callers that are not parties. No party can have these ids, as '@' is not
// allowed in a FHIR id.
const (
	Operator PartyID = "@operator"
	Server   PartyID = "@server"
)

// IsParty reports whether the id is that of a registered party.
func (p PartyID) IsParty() bool { return p != "" && p != Operator && p != Server }

// Organization names the party's own Organization.
func (p PartyID) Organization() fhir.Ref { return fhir.Ref{Type: "Organization", ID: string(p)} }

// Reference refers to a party's Organization, or names the operator or the server, which have no resource.
func (p PartyID) Reference() *fhir.Element {
	if p.IsParty() {
		return p.Organization().Element()
	}
	name := cmp.Or(strings.TrimPrefix(string(p), "@"), "unknown")
	return fhir.Object(
		fhir.Field("identifier", fhir.Identifier{System: "urn:orderloop:actor", Value: name}.Element()),
		fhir.Field("display", fhir.Text("Orderloop "+name)),
	)
}

// PartySettings holds a party's settings.
type PartySettings struct {
	// AutoComplete lets the server complete the party's Requests once they are fulfilled.
	AutoComplete bool `json:"auto_complete"`
	// SkipSteps lets the party report only some of its steps, so it may be at
	// work without our knowing.
	SkipSteps bool `json:"skip_steps"`
	// AcceptCancellations lets the server accept cancellation requests for the party.
	AcceptCancellations bool `json:"accept_cancellations"`

	// AutoFulfill makes an order of each of the party's active Requests that names a performer, for a system that sends no Task.
	AutoFulfill bool `json:"auto_fulfill"`

	// The rest follows from how we exchange with it. HasServer is set if it has a
	// server of its own, and WorksRemotely if its work is done there.
	HasServer, WorksRemotely bool `json:"-"`
	// DefaultFulfiller is the fulfiller of those of its orders that name none.
	DefaultFulfiller PartyID `json:"-"`
}

func (s PartySettings) skips() bool { return s.SkipSteps || s.WorksRemotely }

// Actor says who acts, and for whom.
type Actor struct {
	// Party is the one in whose name and with whose rights the action is taken.
	Party PartyID `json:"party"`
	// Through is Operator or Server when one of them acts for Party.
	Through PartyID `json:"through,omitempty"`
}

// Who returns the one who really acted.
func (a Actor) Who() PartyID {
	if a.Through != "" {
		return a.Through
	}
	return a.Party
}

// ServerFor is the server acting on a party's settings.
func ServerFor(party PartyID) Actor { return Actor{Party: party, Through: Server} }
