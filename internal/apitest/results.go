package apitest

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
)

// Potassium is a final Observation about the scene's patient. Flag may be empty.
func (s *Scene) Potassium(value float64, flag string, pairs ...any) Doc {
	o := Doc{
		"resourceType": "Observation", "status": "final", "subject": RefTo(s.Patient),
		"code":          Coded("http://loinc.org", "2823-3").With("text", "Potassium"),
		"valueQuantity": Doc{"value": value, "unit": "mmol/L"},
	}
	if flag != "" {
		o["interpretation"] = List{Coded(SystemInterpretation, flag)}
	}
	return o.With(pairs...)
}

// Auto gives the scene a placer that has auto_complete.
func (s *Scene) Auto() *Scene { return s.PlacedBy(s.Party("clinic", "auto_complete", true)) }

// ResultsOnly gives the scene a fulfiller whose results move its Tasks.
func (s *Scene) ResultsOnly() *Scene {
	s.Lab = s.Party("lab", "skip_steps", true)
	return s
}

// ReviewOf is the search for a Task's open review.
func ReviewOf(task Doc) string {
	return "Task?code=urn:orderloop:task-code|review&status=requested&focus=" + task.Ref()
}

// Review returns a Task's one open review, and checks its gravest reason and that it is on the placer's clock.
func (s *Scene) Review(task Doc, reason string) Doc {
	s.T.Helper()
	review := s.Clinic.Only(ReviewOf(task))
	require.Equal(s.T, reason, review.Text("reasonCode.coding.code"))
	require.Equal(s.T, s.Clinic.Org(), review.Text("owner.reference"))
	s.WaitsFor(review, "review", s.Clinic)
	return review
}

// NoReview checks that a Task has no open review.
func (s *Scene) NoReview(task Doc) {
	s.T.Helper()
	require.Empty(s.T, s.Clinic.Search(ReviewOf(task)))
}

// WaitsFor checks the clock that is running on a Task.
func (s *Scene) WaitsFor(task Doc, stage string, party *Party) {
	s.T.Helper()
	clock := s.Clinic.Clock(task)
	require.Equal(s.T, []string{stage, party.ID}, []string{clock["stage"], clock["waitingFor"]})
}

// Route is one way in which a fulfiller completes a started Task with a result.
type Route struct {
	Name    string
	Deliver func(s *Scene, task, result Doc) *Response
}

// Routes lists those ways, apart from a partner's own server.
var Routes = []Route{
	{"operation", func(s *Scene, task, result Doc) *Response {
		return s.Lab.Op(task, "complete", "output", result)
	}},
	{"reference", func(s *Scene, task, result Doc) *Response {
		return afterStoring(s, result, func(stored Doc) *Response { return s.Lab.Op(task, "complete", "output", RefTo(stored)) })
	}},
	{"PUT", func(s *Scene, task, result Doc) *Response {
		return afterStoring(s, result, func(stored Doc) *Response {
			return s.Lab.Put(s.Lab.Read(task).With("status", "completed", "output", List{Attached(stored)}))
		})
	}},
	{"PATCH", func(s *Scene, task, result Doc) *Response {
		return afterStoring(s, result, func(stored Doc) *Response {
			return s.Lab.Patch(task, Replace("/status", "completed"), Add("/output", List{Attached(stored)}))
		})
	}},
	{"contained", func(s *Scene, task, result Doc) *Response {
		now := s.Lab.Read(task)
		held := append(append(now.All("contained"), result.All("contained")...), result.With("id", "result", "contained", nil))
		return s.Lab.Put(now.With("status", "completed", "contained", held, "output", outputTo("#result")))
	}},
	{"transaction", func(s *Scene, task, result Doc) *Response {
		done := s.Lab.Read(task).With("status", "completed", "output", outputTo(EntryURL(2)))
		return s.Lab.Post("", Bundle("transaction", Entry("PUT", task.Ref(), done), Entry("POST", result.Text("resourceType"), result, "fullUrl", EntryURL(2))))
	}},
	{"message", func(s *Scene, task, result Doc) *Response {
		done := s.Lab.Read(task).With("status", "completed", "output", outputTo(EntryURL(3)))
		message := MessageOf("order-update", 0, s.Clinic, done, result)
		entries, _ := message["entry"].(List)
		ours := Doc{"fullUrl": s.Server.Self().URL + "/fhir/" + task.Ref(), "resource": done}
		return s.Lab.Post("$process-message", message.With("entry", List{entries[0], ours, entries[3]}))
	}},
}

func afterStoring(s *Scene, result Doc, attach func(stored Doc) *Response) *Response {
	answer := s.Lab.Post(result.Text("resourceType"), result)
	if answer.Code != http.StatusCreated {
		return answer
	}
	return attach(answer.Is(http.StatusCreated))
}

func outputTo(link string) List {
	return List{Doc{"type": Words("result"), "valueReference": Ref(link)}}
}

// EachRoute tells a story once on each route, on a scene of its own whose placer has auto_complete. A short run takes only the first.
func EachRoute(t *testing.T, story func(t *testing.T, s *Scene, deliver func(task, result Doc) *Response)) {
	t.Helper()
	t.Parallel()
	routes := Routes
	if testing.Short() {
		routes = routes[:1]
	}
	for _, route := range routes {
		t.Run(route.Name, func(t *testing.T) {
			s := NewScene(t).Auto()
			story(t, s, func(task, result Doc) *Response { return route.Deliver(s, task, result) })
		})
	}
}

// Warnings makes a call that succeeds, and returns the OperationOutcome that goes with it, as text.
func (p *Party) Warnings(method, path string, body Doc) string {
	p.T.Helper()
	answer := p.With("Prefer", "return=OperationOutcome").Call(method, path, body)
	require.Less(p.T, answer.Code, http.StatusMultipleChoices, "%s", answer.Body)
	return string(answer.Body)
}

// Unmatched returns what is on the first page of a party's Unmatched list.
func (p *Party) Unmatched() []string {
	p.T.Helper()
	return p.Get("$unmatched").OK().Texts("parameter.part.valueReference.reference")
}
