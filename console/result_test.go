package console_test

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func words(page string) string { return strings.Join(strings.Fields(page), " ") }

// hiddenFields returns what a browser would send of a page's last form without being asked.
func hiddenFields(page []byte) url.Values {
	values := url.Values{}
	for _, field := range regexp.MustCompile(`type="hidden" name="(\w+)" value="([^"]*)"`).FindAllSubmatch(page, -1) {
		values.Set(string(field[1]), string(field[2]))
	}
	return values
}

func TestAResultIsATableAndACriticalOneComesFirst(t *testing.T) {
	s := NewScene(t)
	_, late := s.Place(s.Request("category", Categories("hurried")))
	Await(t, s.Clinic, EscalationOf(late))
	_, task := s.Ordered("accept", "start")
	potassium := s.Lab.Create(s.Potassium(7.4, "HH", "note", List{Words("<b>Telephoned</b>")},
		"referenceRange", List{Doc{"low": Doc{"value": 3.5}, "high": Doc{"value": 5.2}}}))
	pressure := s.Potassium(0, "", "id", "bp", "code", Words("Blood pressure"), "valueQuantity", nil, "status", "preliminary", "component", List{
		Doc{"code": Words("Systolic"), "valueQuantity": Doc{"comparator": ">", "value": 160, "unit": "mmHg"}, "interpretation": List{Coded(SystemInterpretation, "H")}},
		Doc{"code": Words("Diastolic"), "dataAbsentReason": Words("The cuff failed")},
	})
	s.Lab.Op(task, "complete", "output", s.Report("contained", List{pressure}, "result", List{RefTo(potassium), Ref("#bp")})).OK()

	page := words(s.Clinic.Page(s.OrderPage(task), http.StatusOK))
	for _, row := range []string{
		"Potassium <b>Telephoned</b> 7.4 mmol/L 3.5 to 5.2 Critically high Final", "Blood pressure Preliminary",
		"Systolic >160 mmHg High", "Diastolic No value: The cuff failed",
	} {
		require.Contains(t, page, row)
	}
	for _, party := range []*Party{s.Clinic, s.Lab} {
		require.Equal(t, []string{s.OrderPage(task), s.OrderPage(late)}, party.Worklist(""))
	}
}

func TestTheLoopIsNotClosedOnAValueThatHasSinceBeenCorrected(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept", "start")
	potassium := s.Lab.Create(s.Potassium(6.9, "H"))
	report := s.Lab.Create(s.Report("result", List{RefTo(potassium)}, "conclusion", "Raised"))
	s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
	form := s.OrderPage(task) + "/act?action=complete&on=" + request.Ref()
	opened := s.Clinic.Get(form)
	require.Contains(t, string(opened.Body), "6.9")

	s.Lab.Put(s.Potassium(7.8, "H", "id", potassium.Text("id"), "status", "corrected")).OK()
	refused := s.Clinic.Form(form, hiddenFields(opened.Body))
	require.Equal(t, http.StatusPreconditionFailed, refused.Code)
	require.Contains(t, string(refused.Body), "7.8")
	require.Contains(t, string(refused.Body), "Was 6.9 mmol/L (high)")
	s.Expect(request, "active")
	require.Equal(t, http.StatusSeeOther, s.Clinic.Form(form, hiddenFields(refused.Body)).Code)
	s.Expect(request, "completed")
	s.NoReview(task)

	s.Lab.Put(report.With("status", "corrected", "conclusion", "Normal", "result", List{RefTo(s.Lab.Create(s.Potassium(4.2, "")))})).OK()
	form = s.OrderPage(task) + "/act?action=acknowledge&on=" + s.Review(task, "result-corrected").Ref()
	page := words(s.Clinic.Page(form, http.StatusOK))
	require.Contains(t, page, "4.2 Was 7.8 mmol/L (high)")
	require.Contains(t, page, "Earlier conclusion Raised")
	require.Equal(t, http.StatusSeeOther, s.Clinic.Form(form, hiddenFields(s.Clinic.Get(form).Body)).Code)
	s.NoReview(task)
}

func TestAFulfillerMarksAResultCriticalInTheConsole(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept", "start")
	form := s.OrderPage(task) + "/act?action=complete&on=" + task.Ref()
	values := hiddenFields(s.Lab.Get(form).Body)
	values.Set("output", "A large pneumothorax")
	values.Set("critical", "true")
	require.Equal(t, http.StatusSeeOther, s.Lab.Form(form, values).Code)
	s.Review(task, "result-critical")
}
