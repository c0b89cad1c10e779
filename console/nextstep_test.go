package console_test

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

var (
	// detail is what an integrator opens on the timeline: the elements that changed, and the API's own refusals.
	detail = regexp.MustCompile(`(?s)<table class="changes">.*?</table>|<[^>]*>`)
	jargon = regexp.MustCompile(`(?i).{0,40}\b(task|fulfiller|placer|revoke\w*|the loop|(the|this) request\b[^ ]).{0,40}`)
)

func TestTheMainButtonIsTheNextStepInStaffsWords(t *testing.T) {
	s := NewScene(t)
	for name, c := range map[string]struct {
		then        func(request, task Doc)
		clinic, lab string
	}{
		"new":        {func(_, _ Doc) {}, "", "Accept"},
		"accepted":   {func(_, task Doc) { s.Lab.Do(task, "accept") }, "", "Start"},
		"declined":   {func(_, task Doc) { s.Lab.Do(task, "reject") }, "Send elsewhere", ""},
		"failed":     {func(_, task Doc) { s.Lab.Do(task, "accept", "fail") }, "Send elsewhere", ""},
		"taken back": {func(_, task Doc) { s.Clinic.Do(task, "cancel") }, "Send elsewhere", ""},
		"asked":      {func(_, task Doc) { s.Lab.Op(task, "request-information", "note", "Why?").OK() }, "Answer the question", ""},
		"on hold":    {func(_, task Doc) { s.Lab.Do(task, "accept", "start", "hold") }, "", "Resume"},
		"paused": {func(request, task Doc) {
			s.Lab.Do(task, "accept", "start")
			s.Clinic.Do(request, "suspend")
		}, "Resume the order", "Agree"},
		"stopping": {func(request, task Doc) { s.Lab.Do(task, "accept", "start"); s.Clinic.Do(request, "revoke") }, "", "Agree"},
		"final": {func(_, task Doc) {
			s.Lab.Op(s.Lab.Do(task, "accept", "start"), "complete", "output", s.Report()).OK()
		}, "Close the order", ""},
		"preliminary": {func(_, task Doc) {
			s.Lab.Op(s.Lab.Do(task, "accept", "start"), "complete", "output", s.Report("status", "preliminary")).OK()
		}, "", "Send the result"},
		"not done": {func(_, task Doc) {
			s.Lab.Op(s.Lab.Do(task, "accept", "start"), "complete", "output", s.Report("status", "cancelled")).OK()
		}, "Send elsewhere", ""},
		"no result": {func(_, task Doc) { s.Lab.Do(task, "accept", "start", "complete") }, "Close without a result", ""},
		"critical": {func(_, task Doc) {
			s.Lab.Op(s.Lab.Do(task, "accept", "start"), "complete", "output", s.Potassium(7.4, "HH")).OK()
		}, "Mark as reviewed", ""},
	} {
		request, task := s.Place(s.Request("code", Coded("http://loinc.org", "2823-3")))
		c.then(request, task)
		clinic, lab := desks(s, task)
		require.Equal(
			t,
			[2]string{c.clinic, c.lab},
			[2]string{strings.Join(clinic.mainButtons(), "|"), strings.Join(lab.mainButtons(), "|")},
			name,
		)
		for _, d := range []desk{clinic, lab} {
			require.Empty(t, jargon.FindAllString(words(detail.ReplaceAllString(string(d.Get(d.order).Body), " ")), -1), name)
		}
	}
}

func TestALateOrderIsChased(t *testing.T) {
	s := NewScene(t)
	_, task := s.Place(s.Request("category", Categories("hurried")))
	Await(t, s.Clinic, EscalationOf(task))
	clinic, _ := desks(s, task)
	require.Equal(t, []string{"Chase"}, clinic.mainButtons())
	require.Empty(t, jargon.FindAllString(words(detail.ReplaceAllString(string(clinic.Get(clinic.order).Body), " ")), -1))
}

func TestOneButtonCancelsAllOfAnOrder(t *testing.T) {
	s := NewScene(t)
	sodium, potassium := s.Clinic.Create(s.Request()), s.Clinic.Create(s.Request())
	both := s.Clinic.Create(Doc{
		"resourceType": "Task", "status": "requested", "intent": "order", "for": RefTo(s.Patient), "owner": Ref(s.Lab.Org()),
		"basedOn": List{RefTo(sodium), RefTo(potassium)},
	})
	request, task := s.Ordered("accept")
	for _, task := range []Doc{task, both} {
		clinic, _ := desks(s, task)
		cancels := slices.DeleteFunc(
			clinic.buttons(),
			func(label string) bool { return !regexp.MustCompile("(?i)cancel|withdraw").MatchString(label) },
		)
		require.Equal(t, []string{"Cancel order"}, cancels)
		clinic.open("Cancel order").refused(http.StatusUnprocessableEntity, "Reason").fill("reason", "Ordered twice").done()
		require.Contains(t, clinic.reads(), "Cancelled. Nothing is waiting.")
	}
	s.Expect(request, "revoked", task, "cancelled", sodium, "revoked", potassium, "revoked", both, "cancelled")
	require.Empty(t, s.Clinic.Worklist(""))
}

func TestClosingWithoutAResultNeedsAReason(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("reject")
	clinic, _ := desks(s, task)
	form := clinic.open("Close without a result").refused(http.StatusUnprocessableEntity, "Why no result is needed")
	s.Expect(request, "active")
	form.fill("reason", "The patient went privately").done()
	require.Regexp(t, "Closed without a result.*clinic closed the order. The patient went privately", clinic.reads())
}

func TestAnOrderInErrorIsCancelledAndAWrongProviderIsNot(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	clinic, _ := desks(s, task)
	require.NotContains(t, strings.Join(clinic.buttons(), "|"), "in error")
	clinic.open("Wrong provider: take back and keep open").fill("reason", "Meant for the other laboratory").done()
	s.Expect(request, "active", task, "entered-in-error")
	require.Equal(t, []string{"Send elsewhere"}, clinic.mainButtons())

	request, task = s.Ordered("accept")
	clinic, _ = desks(s, task)
	clinic.open("Cancel order").fill("reason", "Wrong patient", "in-error", "true").done()
	s.Expect(request, "entered-in-error")
	require.Contains(t, clinic.reads(), "Nothing is waiting")
	require.NotContains(t, clinic.reads(), "keep open")
}
