package console_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestTheUnmatchedAreOrderedMatchedAndDismissedInTheConsole(t *testing.T) {
	s := NewScene(t)
	settle := func(p *Party, entry Doc, action string, pairs ...string) *Response {
		values := url.Values{"action": {action}}
		for i := 0; i < len(pairs); i += 2 {
			values.Set(pairs[i], pairs[i+1])
		}
		return p.Form("/console/unmatched?on="+entry.Ref(), values)
	}
	number := Unique("order")
	request := s.Clinic.Create(s.Request("performer", List{Ref(s.Lab.Org())}, "identifier", List{Identifier(number)}, "code", Words("<i>Potassium</i>")))
	require.Contains(t, words(s.Clinic.Page("/console", http.StatusOK)), "1 on the Unmatched list")
	require.Contains(t, s.Clinic.Page("/console/unmatched", http.StatusOK), "<i>Potassium</i>")
	require.Contains(t, s.Lab.Page("/console/unmatched", http.StatusOK), "Nothing is unmatched")
	require.Equal(t, http.StatusSeeOther, settle(s.Clinic, request, "fulfill").Code)
	task := s.Lab.Only("Task")

	mistyped := List{Doc{"identifier": Identifier("mistyped")}}
	critical, stray := s.Lab.Create(s.Potassium(7.4, "HH", "basedOn", mistyped)), s.Lab.Create(s.Report("basedOn", mistyped))
	require.Contains(t, s.Lab.Page("/console", http.StatusOK), "A critical result has reached nobody")
	require.Equal(t, http.StatusUnprocessableEntity, settle(s.Lab, critical, "match-order", "order", "none").Code)
	require.Equal(t, http.StatusSeeOther, settle(s.Operator(), critical, "match-order", "order", number, "as", s.Lab.ID, "because", "They rang").Code)
	s.Review(task, "result-critical")
	require.Equal(t, http.StatusUnprocessableEntity, settle(s.Lab, stray, "dismiss").Code)
	require.Equal(t, http.StatusSeeOther, settle(s.Lab, stray, "dismiss", "reason", "A test message").Code)
	require.Empty(t, s.Lab.Unmatched())
	require.Equal(t, "A test message", s.Lab.Only("Provenance?target="+stray.Ref()).Text("reason.text"))
}

func TestOneOfSeveralAlternativesIsChosenInTheConsole(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	first := s.Lab.Create(s.Request("intent", "proposal", "code", Words("Ultrasound")))
	s.Lab.Op(task, "propose-alternative", "output", RefTo(first), "output", s.Request("intent", "proposal", "code", Words("MRI"))).OK()
	form := s.OrderPage(task) + "/act?action=accept-alternative&on=" + task.Ref()
	page := s.Clinic.Get(form).Body
	require.Contains(t, string(page), `<option value="`+first.Ref()+`">Ultrasound`)
	values := hiddenFields(page)
	values.Set("output", first.Ref())
	require.Equal(t, http.StatusSeeOther, s.Clinic.Form(form, values).Code)
	require.Equal(t, "Ultrasound", s.Clinic.Only("ServiceRequest?intent=order&status=active").Text("code.text"))
}
