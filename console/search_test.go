package console_test

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func pagesOf(s *Scene, tasks ...Doc) (paths []string) {
	for _, task := range tasks {
		paths = append(paths, s.OrderPage(task))
	}
	return paths
}

// shortNumber reads an order's number off the clinic's worklist.
func shortNumber(s *Scene, task Doc) string {
	return regexp.MustCompile(`\b\d{3}-\d{4}\b`).
		FindString(strings.SplitN(s.Clinic.Page("/console?identifier="+task.Ref(), http.StatusOK), "Deadline", 2)[1])
}

func TestSearchFindsAnyNameThatTheListShows(t *testing.T) {
	s := NewScene(t)
	imaging := s.Party("radiology")
	record := s.Clinic.Create(Doc{
		"resourceType": "Patient", "birthDate": "1958-03-04", "identifier": List{Identifier("SYN-77")},
		"name": List{Doc{"family": "O'Neill-Synthetic", "given": List{"Zoë"}}},
	})
	_, knee := s.Offer(s.Request("subject", RefTo(record), "code", Words("MRI of the knee")), "", imaging)
	_, blood := s.Place(s.Request("subject", RefTo(record), "code", Words("Blood count")))
	_, named := s.Place(s.Request("subject", Doc{"display": "יעל סינתטית Onlynamed"}, "code", Words("Blood count")))
	_, contained := s.Place(s.Request("subject", Ref("#p"), "code", Words("Ferritin"),
		"contained", List{Doc{"resourceType": "Patient", "id": "p", "birthDate": "2001-12-25", "name": List{Words("Synthetic Inside")}}}))
	medicine := s.Clinic.Create(Doc{"resourceType": "Medication", "code": Words("Atorvastatin")})
	_, tablets := s.Place(RequestOf("MedicationRequest", s.Patient).
		With("medicationCodeableConcept", nil, "medicationReference", RefTo(medicine)))
	_, unrouted := s.Offer(s.Request("performer", List{Doc{"display": "Riverside Physio"}}), "")
	s.Clinic.Post(blood.Text("focus.reference")+"/$revoke", nil).OK()

	number := shortNumber(s, contained)
	for typed, want := range map[string][]Doc{
		"oneill": {knee[0], blood}, "ZOE o'nei": {knee[0], blood}, "syn-77": {knee[0], blood}, "zoe knee": {knee[0]}, "radiology": {knee[0]},
		"1958-03-04": {knee[0], blood}, "4/3/1958": {knee[0], blood}, "03/04/1958 blood": {blood}, "4 Mar 1958": {knee[0], blood},
		"25.12.2001": {contained},
		"onlynamed":  {named}, "יעל": {named}, "inside": {contained}, "atorva": {tablets}, "riverside": {unrouted[0]}, "blood": {named, blood},
		number: {contained}, strings.ReplaceAll(number, "-", " "): {contained}, "zoe ferritin": nil, "1958-03-05": nil, "%_ nobody": nil,
	} {
		require.Equal(t, pagesOf(s, want...), s.Clinic.Worklist("q="+url.QueryEscape(typed)), typed)
	}
	require.Equal(t, pagesOf(s, named), s.Lab.Worklist("patient=onlynamed"))
	require.Empty(t, s.Lab.Worklist("patient=ferritin"))
	require.Equal(t, pagesOf(s, knee...), imaging.Worklist("q=zoe"))
	require.Empty(t, imaging.Worklist("q="+number))
	require.Contains(t, s.Clinic.Page("/console?q=---", http.StatusBadRequest), "Search by 1 to 20 words")

	mistyped := number[:7] + string('0'+(number[7]-'0'+1)%10)
	require.Contains(t, s.Clinic.Page("/console?q="+mistyped, http.StatusOK), "with a digit wrong")
	s.Lab.Get("Task?order-number="+mistyped).Refused(http.StatusBadRequest, "no order's number")
	require.Equal(t, contained.Ref(), s.Lab.Only("Task?order-number="+number).Ref())
	require.Empty(t, imaging.Search("Task?order-number="+number))
}

func TestSearchTellsNothingOfWhatTheViewerCannotRead(t *testing.T) {
	s := NewScene(t)
	_, offered := s.Offer(s.Request("code", s.ListService(s.Lab)), "open")
	require.Equal(t, pagesOf(s, offered...), s.Lab.Worklist(""))
	require.Empty(t, s.Lab.Worklist("q="+Secret), "one who is only invited does not read the patient")

	_, declined := s.Ordered("reject")
	s.Clinic.Put(s.Patient.With("name", List{Words("Synthetic Renamed")})).OK()
	require.Contains(t, s.Clinic.Worklist("q=renamed"), s.OrderPage(declined))
	require.Empty(t, s.Lab.Worklist("q=renamed"))
}

func TestSearchIsCompleteWhenEveryWordIsCommon(t *testing.T) {
	s := NewScene(t)
	order := func(service string) any {
		return Entry("POST", "$fulfill", s.Request("code", Words(service), "performer", List{Ref(s.Lab.Org())}))
	}
	left, right := Unique("left")[:12], Unique("right")[:13]
	s.Clinic.Post("", Bundle("transaction", slices.Repeat(List{order(left), order(right)}, 210)...)).OK()
	_, both := s.Place(s.Request("code", Words(left+" "+right)))
	require.Equal(t, pagesOf(s, both), s.Lab.Worklist("q="+left+"+"+right))
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(s.Lab.Worklist("q="+left)))), 211)
}

func TestOnePageListsAPatientsOrdersUnderEveryRecord(t *testing.T) {
	s := NewScene(t)
	survivor := s.Clinic.Create(SyntheticPatient().With("identifier", List{Identifier(Unique("mrn"))}, "gender", "female",
		"telecom", List{Doc{"system": "phone", "value": "555-0100"}}))
	_, earlier := s.Ordered()
	_, later := s.Offer(s.Request("subject", RefTo(survivor)), "", s.Party("imaging"))
	_, numbered := s.Place(s.Request("subject", Doc{"identifier": survivor.Docs("identifier")[0]}))
	s.Place(s.Request("subject", RefTo(s.Clinic.Create(SyntheticPatient()))))
	s.Clinic.Put(s.Patient.With("link", List{Doc{"type": "replaced-by", "other": RefTo(survivor)}})).OK()

	page := "/console/patients/" + survivor.Text("id")
	require.ElementsMatch(t, pagesOf(s, earlier, later[0], numbered), s.Clinic.Orders(page))
	require.Regexp(t, "Female.*phone 555-0100", s.Clinic.Page(page, http.StatusOK))
	require.ElementsMatch(t, pagesOf(s, earlier, numbered), s.Lab.Orders(page))
	s.Party("stranger").Page(page, http.StatusNotFound)
}
