package api_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestClaimingAnothersIdentifierOrPractitionerGainsNothing(t *testing.T) {
	s := NewScene(t)
	code, thief := Identifier(Unique("site")), s.Party("thief")
	lab := s.Party("known-lab", "identifiers", List{code})
	doctor := s.Operator().Create(Doc{"resourceType": "Practitioner", "identifier": List{Identifier(Unique("doctor"))}})
	role := func(at *Party) Doc {
		return Doc{"resourceType": "PractitionerRole", "practitioner": RefTo(doctor), "organization": Ref(at.Org())}
	}
	s.Operator().Create(role(lab))

	s.Operator().Post("/admin/parties", Doc{"id": Unique("thief"), "name": "Thief", "identifiers": List{code}}).Refused(http.StatusConflict)
	s.Operator().Call(http.MethodPut, "/admin/parties/"+thief.ID, Doc{"name": "Thief", "identifiers": List{code}}).Refused(http.StatusConflict)
	thief.Post("Organization", Doc{"resourceType": "Organization", "identifier": List{code}, "partOf": Ref(thief.Org())})
	thief.Create(Doc{"resourceType": "HealthcareService", "identifier": List{code}, "providedBy": Ref(thief.Org())})
	thief.Create(role(thief).With("identifier", doctor["identifier"]))
	for _, performer := range []Doc{{"identifier": code}, RefTo(doctor), {"identifier": doctor.Docs("identifier")[0]}} {
		s.Clinic.Post("$fulfill", s.Request("performer", List{performer})).Is(http.StatusCreated)
	}
	require.Len(t, lab.Search("Task"), 3)
	require.Empty(t, thief.Search("Task"))
	thief.CannotRead(s.Patient)
}
