package console_test

import (
	"bytes"
	"mime/multipart"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// newOrder sends the New order form, with pairs of a field and its value.
func newOrder(p *Party, pairs ...string) *Response {
	return p.Form("/console/new", HiddenFields(nil, pairs...))
}

// offerKey returns the value of the directory's checkbox for a service.
func offerKey(s *Scene, name string) string {
	match := regexp.MustCompile(`name="offer" value="([^"]+)">\s*<span><bdi>` + name).FindSubmatch(s.Clinic.Get("/console/new").Body)
	if match == nil {
		return ""
	}
	return string(match[1])
}

func TestSeveralTestsAreOrderedFromTheDirectoryWithALetter(t *testing.T) {
	s := NewScene(t)
	imaging, sodium, ferritin, scan := s.Party("imaging"), Unique("Sodium"), Unique("Ferritin"), Unique("Scan")
	bench := s.Operator().Create(Doc{"resourceType": "HealthcareService", "name": "Chemistry", "providedBy": Ref(s.Lab.Org()),
		"type": List{Coded("urn:test", sodium).With("text", sodium), Words(ferritin)}})
	unapproved := imaging.Create(Doc{"resourceType": "HealthcareService", "name": scan, "providedBy": Ref(imaging.Org())})
	require.Empty(t, offerKey(s, unapproved.Text("name")), "only the operator's entries are offered")
	s.Operator().Patch(Doc{"resourceType": "Organization", "id": s.Clinic.ID},
		Add("/telecom", List{Doc{"system": "phone", "value": "555-0199"}})).OK()

	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for pair := range slices.Chunk([]string{
		"family", "Synthetic", "given", "Fern", "born", "1980-02-29", "sex", "female", "phone", "555-0142", "clinician", "Dr  Sample",
		"key", "once",
		"offer", offerKey(s, sodium), "offer", offerKey(s, ferritin), "service", scan, "performer", imaging.ID, "indication", "Tired",
	}, 2) {
		require.NoError(t, form.WriteField(pair[0], pair[1]))
	}
	Must(Must(form.CreateFormFile("letters", "letter.pdf")).Write([]byte("%PDF-1.4 synthetic")))
	require.NoError(t, form.Close())
	answer := s.Clinic.With("Content-Type", form.FormDataContentType()).Post("/console/new", body.Bytes())
	require.Equal(t, http.StatusSeeOther, answer.Code, "%s", answer.Body)
	twice := s.Clinic.With("Content-Type", form.FormDataContentType()).Post("/console/new", body.Bytes())
	require.Equal(t, answer.Header.Get("Location"), twice.Header.Get("Location"), "a double click")
	require.Len(t, s.Clinic.Orders(answer.Header.Get("Location")), 3)

	request := s.Lab.Only("ServiceRequest?code=urn:test|" + sodium)
	require.Equal(t, bench.Ref(), request.Text("performer.reference"))
	require.Len(t, s.Lab.Search("ServiceRequest?requisition="+request.Text("requisition.value")), 2)
	require.Equal(t, scan, imaging.Only("ServiceRequest").Text("code.text"))
	patient := s.Lab.Get(request.Text("subject.reference")).OK()
	require.Equal(t, "female 555-0142", patient.Text("gender")+" "+patient.Text("telecom.value"))
	require.Equal(t, "Dr Sample", s.Lab.Get(request.Text("requester.reference")).OK().Text("name.text"))
	for _, provider := range []*Party{s.Lab, imaging} {
		letter := provider.Get(request.Text("supportingInfo.reference")).OK()
		require.Equal(t, "letter.pdf "+patient.Ref(), letter.Text("content.attachment.title")+" "+letter.Text("subject.reference"))
		require.Equal(t, http.StatusOK, provider.Get(letter.Text("content.attachment.url")).Code)
	}

	task := s.Lab.Only("Task?focus=" + request.Ref())
	sheet := s.Clinic.Page(s.OrderPage(task)+"/requisition", http.StatusOK)
	for _, printed := range []string{"Order number " + shortNumber(s, task), "Phone 555-0199", "Phone 555-0142", "29 Feb 1980",
		"Dr Sample", ferritin} {
		require.Contains(t, sheet, printed)
	}
	require.Regexp(t, `ordered on \d+ \w+ \d{4}`, sheet)
	require.NotContains(t, sheet, scan, "it goes to another provider")

	require.Equal(t, http.StatusSeeOther, newOrder(s.Clinic, "patient", patient.Text("id"), "service", "ECG", "performer", s.Lab.ID,
		"clinician", "dr sample").Code)
	s.Clinic.Only("Practitioner?name=dr")
	require.Contains(t, newOrder(s.Clinic, "family", "Synthetic", "given", "Ash", "offer", offerKey(s, sodium), "performer", imaging.ID).
		Words(http.StatusUnprocessableEntity), "says otherwise")
}

func TestAnOpenOrderForTheSameServiceIsWarnedOf(t *testing.T) {
	s := NewScene(t)
	request, task := s.Place(s.Request("code", Coded("urn:test", "fbc").With("text", "Full blood count")))
	id := s.Patient.Text("id")
	require.Regexp(t, "Already on order Full blood count", s.Clinic.Page("/console/new?patient="+id, http.StatusOK))
	form := []string{"patient", id, "performer", s.Lab.ID}
	for _, same := range [][]string{{"service", "TSH\r\nfull  blood count"}, {"service", "FBC", "system", "urn:test", "code", "fbc"}} {
		require.Contains(t, newOrder(s.Clinic, slices.Concat(form, same)...).Words(http.StatusConflict), "number "+shortNumber(s, task))
	}
	require.Len(t, s.Lab.Search("Task"), 1)

	again := regexp.MustCompile(`name="again" value="([^"]+)"`).
		FindSubmatch(newOrder(s.Clinic, append(form, "service", "Full blood count")...).Body)
	require.Equal(t, http.StatusSeeOther, newOrder(s.Clinic, append(form, "service", "Full blood count", "again", string(again[1]))...).Code)
	s.Clinic.Do(request, "revoke")
	s.Clinic.Do(s.Clinic.Only("ServiceRequest?status=active"), "revoke")
	require.Equal(t, http.StatusSeeOther, newOrder(s.Clinic, append(form, "service", "Full blood count")...).Code)
}

func TestAPatientIsFoundAndIsNotAddedTwiceUnasked(t *testing.T) {
	s := NewScene(t)
	form := []string{"family", "Synthetic", "given", "Ivy", "born", "1990-06-01", "phone", "555-0101", "performer", s.Lab.ID}
	require.Equal(t, http.StatusSeeOther, newOrder(s.Clinic, append(form, "service", "TSH")...).Code)
	ivy := s.Clinic.Only("Patient?given=ivy")
	for _, typed := range []string{"ivy syn", "1 June 1990"} {
		require.Contains(t, string(s.Clinic.Get("/console/new?find="+url.QueryEscape(typed)).Body), "patient="+ivy.Text("id"), typed)
	}
	stranger := s.Party("stranger")
	require.Contains(t, stranger.Page("/console/new?find=ivy", http.StatusOK), "No patient matches")
	require.Equal(t, http.StatusNotFound, newOrder(stranger, "patient", ivy.Text("id"), "service", "TSH", "performer", s.Lab.ID).Code)

	require.Regexp(t, "You may have this patient already.*It is Ivy Synthetic", newOrder(s.Clinic, append(form, "service", "ECG")...).
		Words(http.StatusConflict))
	require.Equal(t, http.StatusSeeOther, newOrder(s.Clinic, append(form, "service", "ECG", "patient", ivy.Text("id"))...).Code)
	require.Equal(t, "1", s.Clinic.Only("Patient?given=ivy").Version())
	require.Equal(t, http.StatusSeeOther, newOrder(s.Clinic, append(form, "service", "ECG", "patient", "*new")...).Code)
	require.Len(t, s.Clinic.Search("Patient?given=ivy"), 2)

	picked := HiddenFields(s.Clinic.Get("/console/new?patient="+ivy.Text("id")).Body, "phone", "555-0102", "sex", "female", "service",
		"CRP", "performer", s.Lab.ID)
	require.Equal(t, http.StatusSeeOther, s.Clinic.Form("/console/new", picked).Code)
	s.State(ivy, "telecom.value", "555-0102,555-0101", "telecom.use", "old", "gender", "female")
}

func TestAnOrderFormThatCannotBeRightOrdersNothing(t *testing.T) {
	s := NewScene(t)
	for want, pairs := range map[string][]string{
		"is in the future":           {"born", time.Now().AddDate(0, 0, 2).Format(time.DateOnly)},
		"more than 130 years ago":    {"born", "0198-05-01"},
		`"1981-02-29", which is no`:  {"born", "1981-02-29"},
		`"01/02/1980", which is no`:  {"born", "01/02/1980"},
		"it must be one of":          {"sex", "F"},
		"cannot be dialled":          {"phone", "ask her son"},
		"on the form twice":          {"service", "TSH\ntsh"},
		"exactly one typed service":  {"service", "TSH\nCRP", "code", "1"},
		"There is no provider":       {"performer", "misspelt"},
		"“Needed by” is":             {"by", "soon"},
		"Fill in “What is ordered”.": {"service", " "},
	} {
		page := newOrder(s.Clinic, append(pairs, "family", "Synthetic", "given", "Kept", "service", "TSH", "performer", s.Lab.ID)...)
		require.Contains(t, page.Words(http.StatusUnprocessableEntity), want)
		require.Contains(t, string(page.Body), `value="Kept"`)
	}
	require.Empty(t, s.Clinic.Search("Patient?given=kept"))
	require.Empty(t, s.Lab.Search("Task"))
}

func TestAPatientsNumberIsKnownHoweverItIsTyped(t *testing.T) {
	s := NewScene(t)
	order := func(service string, pairs ...string) *Response {
		return newOrder(s.Clinic, append(pairs, "family", "Numbered", "service", service, "performer", s.Lab.ID)...)
	}
	require.Equal(t, http.StatusSeeOther, order("Sodium", "given", "Fern", "number", "SYN-1012", "phone", "555-0101").Code)
	for _, typed := range []string{"syn-1012", "Syn 1012", "SYN/1012"} {
		answer := order("Ferritin", "given", "Bob", "number", typed)
		require.Equal(t, http.StatusConflict, answer.Code, typed)
		require.Contains(t, string(answer.Body), "belongs to")
	}
	require.Equal(t, http.StatusSeeOther, order("Ferritin", "given", "Fern", "number", "syn-1012", "phone", "555-0202").Code)
	fern := s.Clinic.Only("Patient?family=Numbered")
	require.Equal(t, "555-0202,555-0101 old", fern.Text("telecom.value")+" "+fern.Text("telecom.use"))
	require.Equal(t, http.StatusSeeOther, order("Sodium", "given", "Bob", "number", "syn-101").Code, "a shorter number is another")
}
