package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// The stories of FHIR's workflow options that stay on one server.

func TestStoryLabOrderToAKnownPerformer(t *testing.T) {
	s := newScene(t)
	request := s.Clinic.Create(s.Request("code", Words("Bilirubin")))
	s.Clinic.Create(TaskFor(request, "fulfill", s.Lab))

	task := s.Lab.Only("Task?status=requested&owner=" + s.Lab.Org())
	require.Equal(t, "Bilirubin", s.Lab.Get(task.Text("focus.reference")).OK().Text("code.text"))
	task = s.Lab.Put(task.With("status", "accepted")).OK()
	task = s.Lab.Put(task.With("status", "in-progress", "businessStatus", Words("Specimen collected"))).OK()
	report := s.Lab.Create(s.Report("basedOn", List{RefTo(request)}))
	s.Lab.Put(task.With("status", "completed", "output", List{Attached(report)})).OK()

	done := s.Clinic.Search("Task?status=completed&_include=Task:output")
	require.Equal(t, []string{task.Ref(), report.Ref()}, Refs(done))
	s.Clinic.Put(request.With("status", "completed")).OK()
	s.Expect(request, "completed", task, "completed")
}

func TestStoryOpenLabOrder(t *testing.T) {
	s := newScene(t)
	request := s.Clinic.Create(s.Request("code", Words("Fasting blood test")))
	task := s.Clinic.Create(TaskFor(request, "fulfill", nil))
	code := RequisitionCode(t, task)
	s.Lab.CannotRead(task, request, s.Patient)

	typed := strings.ToLower(strings.NewReplacer("-", " ", "0", "O", "1", "l").Replace(code))
	claimed := s.Lab.Post("Task/$claim", Params("code", typed)).OK()
	require.Equal(t, []string{task.Ref(), "accepted", s.Lab.Org()}, []string{claimed.Ref(), claimed.Status(), claimed.Text("owner.reference")})
	s.Lab.Read(s.Patient)
	s.Lab.Get(claimed.Text("relevantHistory.reference")).OK()
	s.Party("late-lab").Post("Task/$claim", Params("code", code)).Refused(http.StatusConflict, "accepted")

	s.Lab.Do(task, "start")
	s.Lab.Op(task, "complete", "output", s.Report()).OK()
	s.Clinic.Do(request, "complete")
	s.Expect(request, "completed", task, "completed")
}

func TestStoryChangeOfPharmacy(t *testing.T) {
	EachWay(t, newScene, func(t *testing.T, s *Scene, w Way) {
		closed, allNight := s.Lab, s.Party("all-night-pharmacy")
		prescription, first := s.Place(RequestOf("MedicationRequest", s.Patient))
		closed.Do(first, "accept")
		if w.Name == "REST" {
			w.Act(s.Clinic, first, "cancel", "cancelled", "The pharmacy has closed")
			s.Clinic.Create(TaskFor(prescription, "fulfill", allNight))
		} else {
			s.Clinic.Op(first, "reassign", "performer", Ref(allNight.Org()), "reason", "The pharmacy has closed").OK()
		}
		closed.Op(first, "start").Refused(http.StatusConflict, "cancelled")

		second := allNight.Only("Task")
		require.NotContains(t, string(second.JSON()), "closed")
		allNight.Do(second, "accept", "start")
		allNight.Op(second, "complete", "output", Doc{"resourceType": "MedicationDispense", "status": "completed",
			"medicationCodeableConcept": Words("Prednisolone"), "subject": RefTo(s.Patient), "authorizingPrescription": List{RefTo(prescription)}}).OK()
		s.Expect(first, "cancelled", second, "completed", prescription, "active")
		require.Len(t, s.Clinic.Search("MedicationDispense?prescription="+prescription.Ref()), 1)
		require.Empty(t, closed.Search("MedicationDispense"))
	})
}

func TestTheExamplesRunToTheEnd(t *testing.T) {
	t.Parallel()
	demo := func(id string) *Party {
		token, err := shared.data.ReadSecret(id + ".token")
		require.NoError(t, err)
		return &Party{T: t, ID: id, URL: shared.URL, Token: token}
	}
	clinic := demo("demo-clinic")
	for file, path := range map[string]string{"lipid-panel.json": "$fulfill", "prescription.xml": "$fulfill", "transaction.json": ""} {
		placed := Parse(t, clinic.Post(path, ReadFile(t, "../examples/"+file)).Body).Resources()
		require.GreaterOrEqual(t, len(placed), 2, file)
		request, task := placed[len(placed)-2], placed[len(placed)-1]
		fulfiller := demo(strings.TrimPrefix(task.Text("owner.reference"), "Organization/"))
		require.Equal(t, "completed", fulfiller.Do(task, "accept", "start", "complete").Status())
		require.Equal(t, "completed", clinic.Do(request, "complete").Status())
	}
}
