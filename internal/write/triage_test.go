package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// triagePolicies has a rule for asap that is slower than the one for urgent.
const triagePolicies = `
policies:
  - {name: slow-asap, match: {priority: asap}, deadlines: {accept: [{after: 30d, do: escalate}], start: [{after: 30d, do: escalate}]}}
  - {name: quick, match: {priority: urgent}, deadlines: {accept: [{after: 1d, do: escalate}], start: [{after: 1d, do: escalate}]}}
  - {name: usual, match: {priority: routine}, deadlines: {accept: [{after: 9d, do: escalate}], start: [{after: 9d, do: escalate}]}}
`

func TestATriagePriorityOnlyEverTightensADeadline(t *testing.T) {
	s := SceneAt(t, NewSite(t, triagePolicies))
	rule := func(task Doc) string {
		for _, part := range s.Clinic.Get(task.Ref() + "/$deadlines").OK().Docs("parameter.part") {
			if part.Text("name") == "policy" {
				return part.Text("valueString")
			}
		}
		return ""
	}
	triage := func(code string) Doc { return Doc{"url": "urn:orderloop:triage-priority", "valueCode": code} }

	_, task := s.Ordered()
	s.Clinic.Patch(task, Add("/extension", List{triage("urgent")})).Refused(http.StatusForbidden, "belongs to the fulfiller")
	s.Lab.Op(task, "accept", "triage", "soon").Refused(http.StatusUnprocessableEntity, "routine, urgent, asap, stat")
	require.Equal(t, "usual", rule(task))
	s.Lab.Op(task, "accept", "triage", "asap").OK()
	require.Equal(t, "quick", rule(task), "the quickest rule up to asap")
	s.Lab.Patch(task, Replace("/extension", List{triage("routine")})).OK()
	require.Equal(t, "quick", rule(task), "it is never put back")
	s.State(task, "priority", "")

	other := s.Party("other")
	s.Clinic.Op(task, "reassign", "performer", Ref(other.Org())).OK()
	require.Equal(t, "usual", rule(other.Only("Task")), "it stays with its fulfiller")

	_, urgent := s.Place(s.Request("priority", "urgent"))
	for _, priority := range []string{"routine", "asap"} {
		s.Lab.Op(urgent, "progress", "triage", priority).OK()
		require.Equal(t, "quick", rule(urgent), priority)
	}
}
