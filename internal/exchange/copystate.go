package exchange

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
)

// maxSuperseded bounds the earlier values that are remembered of one element.
const maxSuperseded = 8

// copyState is what is known of one resource that we create on the partner's server. It is stored as JSON, so no key may change.
type copyState struct {
	// Type is empty for a copy that is not looked for again.
	Type string `json:"type,omitempty"`
	// URL locates the copy that is followed, if one has been found.
	URL string `json:"url,omitempty"`
	// Since is when the looks for it began, and LookedAt when the last one was.
	Since    time.Time `json:"since,omitzero"`
	LookedAt time.Time `json:"looked,omitzero"`
	// Outstanding is set once a call to create it has been given up for lost. That call may still land.
	Outstanding bool `json:"outstanding,omitempty"`
	// Abandoned is set if it is no longer wanted, and no copy is followed.
	Abandoned bool `json:"abandoned,omitempty"`
	// Strays holds the URLs of the unwanted copies that a person has been told of.
	Strays []string `json:"strays,omitempty"`

	// Unchecked is set from its creation until it is compared with what was sent, or the partner has had time to change it on purpose.
	Unchecked bool `json:"unchecked,omitempty"`
	// Superseded holds, for each element that we have changed there, the partner's own values from before those changes.
	Superseded map[string][]Digest `json:"superseded,omitempty"`
	// Differs is the difference that a person was last told of, while that lasts.
	Differs Digest `json:"differs,omitempty"`
	// Restores counts the times that it has been put right.
	Restores int `json:"restores,omitempty"`
	// Sent is the version of ours that it is known to have been given. Earlier releases left it 0.
	Sent int `json:"sent,omitempty"`
	// Amending names the elements of an amendment that has been begun, and has not been shown yet.
	Amending []string `json:"amending,omitempty"`
}

// copyOf returns the state of the copy that has an identifier of ours, which it adds if there is none.
func (s *state) copyOf(id fhir.Identifier) *copyState {
	if s.Copies == nil {
		s.Copies = map[string]*copyState{}
	}
	if s.Copies[id.Value] == nil {
		s.Copies[id.Value] = &copyState{}
	}
	return s.Copies[id.Value]
}

// supersede records the values that an update is about to replace. It comes before the call, whose outcome may stay unknown.
func (c *copyState) supersede(before *fhir.Resource, names []string) {
	if before == nil {
		return
	}
	if c.Superseded == nil {
		c.Superseded = map[string][]Digest{}
	}
	for _, name := range names {
		if past, value := c.Superseded[name], digestOf(before.Get(name)); !slices.Contains(past, value) {
			c.Superseded[name] = append(past[max(0, len(past)+1-maxSuperseded):], value)
		}
	}
}

// confirm records the partner's version after an update. An element may have been changed back to a value that it had before.
func (c *copyState) confirm(after fhirclient.Remote, names []string) {
	for _, name := range names {
		if past, changed := c.Superseded[name]; changed {
			c.Superseded[name] = slices.DeleteFunc(past, func(value Digest) bool { return value == digestOf(after.Get(name)) })
		}
	}
}

// isSuperseded reports whether an element of the partner's version has a value that we have replaced there.
func (c *copyState) isSuperseded(have *fhir.Resource, name string) bool {
	return slices.Contains(c.Superseded[name], digestOf(have.Get(name)))
}

// nextLook returns when the copy is next looked for, or false if it no longer is. The pause doubles
// from the settling time. While a call may still land, it grows only to a tenth of the time since that call.
func (c *copyState) nextLook(settle, followFor time.Duration) (time.Time, bool) {
	age := c.LookedAt.Sub(c.Since)
	switch {
	case c.LookedAt.IsZero():
		return c.Since, c.Type != ""
	case c.Outstanding:
		return c.LookedAt.Add(max(settle, min(age/10, longestSettledPause))), age < followFor
	default:
		return c.LookedAt.Add(max(settle, age)), age < followFor
	}
}
