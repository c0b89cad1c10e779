package fhirclient

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// keepCapabilities is how long a partner's CapabilityStatement is used without being read again.
const keepCapabilities = 10 * time.Minute

// Capabilities is what a partner's CapabilityStatement says of its server.
type Capabilities struct {
	*fhir.Resource
	read time.Time
}

// Capabilities reads the partner's CapabilityStatement, unless that was done a short while ago.
func (c *Client) Capabilities(ctx context.Context) (Capabilities, error) {
	key := string(c.Party) + " " + c.Base
	stored, _ := c.capabilities.Load(key)
	if known, _ := stored.(Capabilities); time.Since(known.read) < keepCapabilities {
		return known, nil
	}
	answer, err := c.Exchange(ctx, http.MethodGet, c.URL("metadata"), nil)
	if err != nil {
		return Capabilities{}, err
	}
	if answer.Resource == nil || answer.Type() != "CapabilityStatement" {
		return Capabilities{}, &Failure{Summary: "the partner did not answer with a CapabilityStatement"}
	}
	known := Capabilities{answer.Resource, time.Now()}
	c.capabilities.Store(key, known)
	return known, nil
}

// Of returns what the server says about a type, or nil.
func (c Capabilities) Of(resourceType string) *fhir.Element {
	for _, rest := range c.Value().All("rest") {
		for _, entry := range rest.All("resource") {
			if rest.Get("mode").String() != "client" && entry.Get("type").String() == resourceType {
				return entry
			}
		}
	}
	return nil
}

// Omits reports whether the statement lists types, and this is not one of them.
func (c Capabilities) Omits(resourceType string) bool {
	return len(c.Value().All("rest.resource")) > 0 && c.Of(resourceType) == nil
}

// Offers reports whether the server lists an interaction, such as create, for a type.
func (c Capabilities) Offers(resourceType, interaction string) bool {
	return slices.ContainsFunc(c.Of(resourceType).All("interaction.code"), func(code *fhir.Element) bool { return code.String() == interaction })
}

// HasOperation reports whether the server lists an operation, at any level.
func (c Capabilities) HasOperation(name string) bool {
	names := slices.Concat(c.Value().All("rest.operation.name"), c.Value().All("rest.resource.operation.name"))
	return slices.ContainsFunc(names, func(have *fhir.Element) bool { return have.String() == name || have.String() == "$"+name })
}
