package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestTheOperatorsOrganizationInATransactionIsStoredAndRoutes(t *testing.T) {
	s := NewScene(t)
	code := Identifier(Unique("ods"))
	s.Lab = s.Party("lab", "identifiers", List{code})
	hospital := Doc{"resourceType": "Organization", "id": Unique("hospital"), "identifier": List{code}}
	put := Bundle("transaction", Entry("PUT", hospital.Ref(), hospital))
	require.Contains(t, s.Clinic.Post("", put).OK().Text("entry.response.outcome.issue.diagnostics"), s.Lab.Org())

	require.Equal(t, "201 Created", s.Operator().Post("", put).OK().Text("entry.response.status"))
	s.Clinic.Read(hospital)
	task := s.Clinic.Create(TaskFor(s.Clinic.Create(s.Request()), "fulfill", s.Lab).With("owner", RefTo(hospital)))
	s.Lab.Do(task, "accept")
}

func TestAPlacersCopyOfADirectoryEntryRoutesItsOwnOrders(t *testing.T) {
	s := NewScene(t)
	service := Doc{"resourceType": "HealthcareService", "identifier": List{Identifier(Unique("service"))}}
	s.Operator().Create(service.With("providedBy", Ref(s.Lab.Org())))
	for _, copied := range []Doc{service, {"resourceType": "PractitionerRole", "organization": Ref(s.Lab.Org())}} {
		_, tasks := s.Offer(s.Request("performer", List{RefTo(s.Clinic.Create(copied))}), "")
		s.Lab.Do(tasks[0], "accept")
	}
}

func TestAnEntryThatAPartyWroteGainsItNothing(t *testing.T) {
	s := NewScene(t)
	entry := s.Lab.Create(Doc{"resourceType": "HealthcareService", "providedBy": Ref(s.Lab.Org())})
	request, tasks := s.Offer(s.Request("performer", List{RefTo(entry)}), "")
	s.Lab.CannotRead(request, tasks[0])
	s.Lab.Post("Task", TaskFor(request, "fulfill", s.Lab)).Refused(http.StatusUnprocessableEntity, "asked to perform")
}
