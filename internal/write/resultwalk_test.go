package write_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// resultWalk is two clinics with an order each at one laboratory, for patients whose numbers are in one system.
// It keeps its own account of what each clinic has been given, and knows nothing of how the server reads a result.
type resultWalk struct {
	*rapid.T
	lab     *Party
	orders  [2]*walkedOrder
	results []Doc
	// reached counts the kinds of change that a placer was given.
	reached map[string]int
}

type walkedOrder struct {
	clinic        *Party
	request, task Doc
	number        string
	// known holds what each result said when the clinic last read it.
	known map[string]string
	// wasFinal holds the results that it has read as final.
	wasFinal map[string]bool
	// unseen is set from a change that it must see until it says that it has.
	unseen bool
}

func draw[T any](w *resultWalk, from ...T) T { return rapid.SampledFrom(from).Draw(w.T, "draw") }

func TestNoResultReachesTheWrongPatientsOrderOrGoesUnseen(t *testing.T) {
	outer, reached := NewScene(t), map[string]int{}
	labs := []*Party{outer.Lab, outer.Party("lab", "skip_steps", true)}
	clinics := []*Party{outer.Clinic, outer.Party("clinic", "auto_complete", true)}
	rapid.Check(t, func(t *rapid.T) {
		w := &resultWalk{T: t, reached: reached}
		w.lab = draw(w, labs...).With()
		w.lab.T = t
		for i, clinic := range clinics {
			o := &walkedOrder{clinic: clinic.With(), number: Unique("n"), known: map[string]string{}, wasFinal: map[string]bool{}}
			o.clinic.T = t
			s := &Scene{T: t, Server: Shared(), Clinic: o.clinic, Lab: w.lab, Patient: o.clinic.Create(withMRN(o.number))}
			o.request, o.task = s.Ordered("accept", "start")
			w.orders[i] = o
		}
		for range 12 {
			w.step(draw(w, w.orders[:]...))
			for _, o := range w.orders {
				w.check(o)
			}
		}
	})
	if testing.Short() { // It has too few walks to reach everything.
		return
	}
	for _, kind := range []string{"critical", "corrected", "withdrawn", "refused", "acknowledged"} {
		require.Positive(t, reached[kind], "the walks never reach a result that is %s", kind)
	}
}

// revise gives a result a random patient, value and status. Mostly it stays the right patient's.
func (w *resultWalk) revise(result Doc, o *walkedOrder) Doc {
	subject := Doc{"identifier": mrn(draw(w, o, o, o, w.orders[0], w.orders[1]).number)}
	return result.With("subject", subject, "meta", nil, "valueInteger", draw(w, 4, 5),
		"status", draw(w, "final", "preliminary", "final", "corrected", "entered-in-error", "cancelled"),
		"interpretation", List{Coded(SystemInterpretation, draw(w, "N", "N", "H", "HH"))})
}

func (w *resultWalk) step(o *walkedOrder) {
	var answer *Response
	switch move := draw(w, "name the Request", "withdraw", "attach", "revise", "look", "list", "revise", "act"); {
	case move == "withdraw" && len(w.results) > 0:
		answer = w.lab.Put(w.revise(draw(w, w.results...), o).With("status", "entered-in-error"))
		answer.OK()
	case move == "revise" && len(w.results) > 0:
		answer = w.lab.Put(w.revise(draw(w, w.results...), o))
	case move == "look":
		for _, review := range o.clinic.Search(ReviewOf(o.task)) {
			o.clinic.Do(review, "acknowledge")
			o.unseen = false
			w.reached["acknowledged"]++
		}
		return
	case move == "act":
		action := draw(w, "complete", "revoke", "suspend", "resume")
		if o.clinic.Op(o.request, action, "note", Unique("n")).Code == http.StatusOK && action == "complete" {
			o.unseen = false
		}
		return
	default:
		result := w.revise(Doc{"resourceType": "Observation", "code": Words(draw(w, "Sodium", "Potassium"))}, o)
		if move == "name the Request" || move == "withdraw" {
			result["basedOn"] = List{RefTo(o.request)}
		}
		if answer = w.lab.Post("Observation", result); answer.Code != http.StatusCreated {
			break
		}
		result = answer.Is(http.StatusCreated)
		w.results = append(w.results, result)
		output := RefTo(result)
		if move == "list" {
			output = Doc{"resourceType": "DiagnosticReport", "status": "final", "code": Words("Panel"), "result": List{output}}
		}
		if result["basedOn"] == nil {
			answer = w.lab.Op(o.task, draw(w, "progress", "complete"), "output", output)
		}
	}
	require.Less(w, answer.Code, http.StatusInternalServerError)
	if answer.Code == http.StatusUnprocessableEntity {
		w.reached["refused"]++
	}
}

func (w *resultWalk) check(o *walkedOrder) {
	ids := "none"
	for _, result := range w.results {
		ids += "," + result.Text("id")
	}
	for _, result := range o.clinic.Search("Observation?_id=" + ids) {
		require.Equal(w, o.number, result.Text("subject.identifier.value"), "a clinic reads another patient's result")
		name, status, flag := result.Ref(), result.Status(), result.Text("interpretation.coding.code")
		void := func(status string) bool { return status == "entered-in-error" || status == "cancelled" }
		says := status + " " + flag + " " + result.Text("valueInteger")
		if void(status) {
			says = "void"
		}
		if says != o.known[name] {
			kind := ""
			switch {
			case void(status) && o.wasFinal[name]:
				kind = "withdrawn"
			case void(status):
			case flag == "HH":
				kind = "critical"
			case status == "corrected" || o.wasFinal[name]:
				kind = "corrected"
			}
			o.unseen = o.unseen || kind != ""
			w.reached[kind]++
		}
		o.known[name], o.wasFinal[name] = says, o.wasFinal[name] || slices.Contains([]string{"final", "corrected"}, status)
	}
	if o.unseen {
		clock := o.clinic.Clock(o.clinic.Only(ReviewOf(o.task)))
		require.Equal(w, "review "+o.clinic.ID, clock["stage"]+" "+clock["waitingFor"])
		require.NotEmpty(w, clock["escalate"])
	}
}
