package inbound

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// identity says whether two resources stand for the same thing, such as one patient.
type identity int

const (
	identityUnknown identity = iota
	identitySame
	identityDifferent
)

// compareIdentifiers finds two things different if they have a system in common, and no value in it.
func compareIdentifiers(local, remote []fhir.Identifier) identity {
	result := identityUnknown
	for _, id := range remote {
		sharesValue := slices.ContainsFunc(remote, func(other fhir.Identifier) bool {
			return other.System == id.System && slices.Contains(local, other)
		})
		sharesSystem := slices.ContainsFunc(local, func(own fhir.Identifier) bool { return own.System == id.System })
		switch {
		case sharesValue:
			result = identitySame
		case sharesSystem && id.System != "" && id.System != fhir.SystemURI:
			return identityDifferent
		}
	}
	return result
}

// compareResources says whether a partner's resource is its copy of one of ours: by meta.source, or else by identifiers.
func compareResources(base fhir.Base, local *store.Record, remote *fhir.Resource) identity {
	if source := remote.First("meta.source").String(); ServerOf(source) != "" {
		namesLocal := slices.Contains(local.Locals(source), local.Ref) || source == base.URL(local.Ref.String())
		if namesLocal || source == local.Resource.First("meta.source").String() {
			return identitySame
		}
	}
	return compareIdentifiers(local.Resource.Identifiers(), remote.Identifiers())
}
