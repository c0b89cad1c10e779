package inbound

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/store"
)

// sameIdentifiers reports whether two things share an identifier, and have none that tells them apart.
func sameIdentifiers(a, b *fhir.Resource) bool {
	return patient.CompareIdentifiers(a.Identifiers(), b.Identifiers()) == patient.Same
}

// isCopyOf reports whether a partner's resource is its copy of one of ours: by meta.source, or else by identifiers.
func isCopyOf(base fhir.Base, local *store.Record, remote *fhir.Resource) bool {
	if source := remote.First("meta.source").String(); ServerOf(source) != "" {
		namesLocal := slices.Contains(local.Locals(source), local.Ref) || source == base.URL(local.Ref.String())
		if namesLocal || source == local.Resource.First("meta.source").String() {
			return true
		}
	}
	return sameIdentifiers(local.Resource, remote)
}

// comparePatient says whether a partner's record, at a URL on its server, is of an order's patient.
func (tr *Translator) comparePatient(ctx context.Context, o *store.Order, url string, remote *fhir.Resource) (patient.Match, error) {
	want, err := tr.view.SubjectOf(ctx, o)
	return patient.Compare(want, tr.view.Remote(url, remote)), err
}
