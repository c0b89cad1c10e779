package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// twoSites is a scene in which the clinic's system is one Orderloop and the laboratory's another.
type twoSites struct {
	*Scene
	// theirs is the laboratory, and usThere the clinic, as the far server knows them.
	theirs, usThere *Party
}

// newTwoSites gives each side its settings for the other, or none for nil.
func newTwoSites(t *testing.T, forLab, forClinic Doc) twoSites {
	t.Helper()
	s := twoSites{Scene: newScene(t)}
	s.theirs, s.usThere = far.Party(t, "lab", "id", s.Lab.ID), far.Party(t, "clinic", "id", s.Clinic.ID)
	s.theirs.ID, s.usThere.ID = s.Lab.ID, s.Clinic.ID
	if forClinic != nil {
		far.Register(s.usThere, shared.URL+"/fhir", forClinic.With("auth", Doc{"token": s.Lab.Token}, "for", s.Lab.ID))
	}
	if forLab != nil {
		shared.Register(s.Lab, far.URL+"/fhir", forLab.With("auth", Doc{"token": s.usThere.Token}))
	}
	return s
}

// arrives waits for the laboratory's own system to have the order, with a Request and a patient, and returns its Task there.
func (s twoSites) arrives(t *testing.T) (task, request Doc) {
	t.Helper()
	return Await(t, s.theirs, "Task?code=fulfill"), Await(t, s.theirs, "ServiceRequest")
}

// finish has the laboratory do the work on its own system, and checks that the clinic gets the result on its.
func (s twoSites) finish(t *testing.T, ours, theirs, request Doc) {
	t.Helper()
	s.theirs.Do(theirs, "accept")
	Becomes(t, s.Clinic, ours, "status", "accepted")
	s.theirs.Do(theirs, "start")
	sodium := s.theirs.Create(Doc{"resourceType": "Observation", "status": "final", "code": Words("Sodium"), "valueString": "140", "subject": request["subject"]})
	s.theirs.Op(theirs, "complete", "note", "All done", "output", s.Report("subject", request["subject"], "basedOn", List{RefTo(request)}, "result", List{RefTo(sodium)})).OK()
	require.Equal(t, "All done", Becomes(t, s.Clinic, ours, "status", "completed").Text("note.text"))
	report := Await(t, s.Clinic, "DiagnosticReport?subject="+s.Patient.Ref()+"&based-on="+ours.Text("focus.reference"))
	require.Equal(t, "140", s.Clinic.Get(report.Text("result.reference")).OK().Text("valueString"))
}
