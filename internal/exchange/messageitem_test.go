package exchange_test

import (
	"bytes"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestEachTypeOfRequestIsEndedByTheIdThatWeGaveIt(t *testing.T) {
	endings := map[string]string{
		"ServiceRequest": "revoked", "MedicationRequest": "stopped", "DeviceRequest": "revoked", "NutritionOrder": "revoked",
		"CommunicationRequest": "revoked", "VisionPrescription": "cancelled",
	}
	for requestType, ended := range endings {
		t.Run(requestType, func(t *testing.T) {
			s := NewScene(t)
			request := RequestOf(requestType, s.Patient)
			s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, request)).OK()
			id := s.Lab.Only(requestType).Text("id")
			s.Clinic.Post("$process-message", MessageOf("order-update", 2, s.Lab, request.With("id", id, "status", ended))).OK()
			require.Equal(t, "cancelled", s.Lab.Only("Task").Status())
			s.Clinic.Only(requestType)
		})
	}
}

func TestAnIdThatWeDidNotGiveMatchesNothing(t *testing.T) {
	s := NewScene(t)
	stored := s.Clinic.Put(s.Request("id", Unique("r"))).Is(http.StatusCreated)
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, numberedRequest(s).With("id", stored.Text("id")))).OK()
	require.Equal(t, stored, s.Clinic.Read(stored))
	require.Len(t, s.Clinic.Search("ServiceRequest"), 2)
}

func TestADispenseThatMatchesNoOrderIsNamed(t *testing.T) {
	s := NewScene(t)
	number := Identifier(Unique("item"))
	prescription := RequestOf("MedicationRequest", s.Patient).With("identifier", List{number})
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, prescription)).OK()
	dispense := func(name string, of Doc) Doc {
		return Doc{"resourceType": "MedicationDispense", "identifier": List{Identifier(name)}, "status": "completed",
			"medicationCodeableConcept": Words("Tablets"), "authorizingPrescription": List{Doc{"identifier": of}}}
	}
	message := MessageOf("order-update", 2, s.Clinic, dispense("first", number), dispense("second", Identifier("mistyped")))
	for range 2 { // A sender that tries again is warned again.
		warnings := warningsIn(t, s.Lab.Post("$process-message", message).OK())
		require.Len(t, warnings, 1)
		require.Contains(t, warnings[0], "Bundle.entry[3]: ")
	}
	require.Equal(t, "first", s.Clinic.Only("MedicationDispense").Text("identifier.value"))
}

func TestNoEntryIsPassedOverInSilence(t *testing.T) {
	type sent = []Doc
	task := func(status string, pairs ...any) Doc {
		return Doc{"resourceType": "Task", "intent": "order", "status": status}.With(pairs...)
	}
	abort := Coded("http://hl7.org/fhir/CodeSystem/task-code", "abort")
	cases := map[string]struct {
		byLab bool
		words string
		// entries follow the order's own Request, and the last of them is to be warned of.
		entries func(s *Scene, request, ours Doc) sent
	}{
		"a Subscription": {words: "cannot store one", entries: func(*Scene, Doc, Doc) sent {
			return sent{SubscriptionTo("https://ehr.invalid/hook", "Task?status=requested")}
		}},
		"a cancellation of an unknown Request": {words: "none was ended", entries: func(s *Scene, _, _ Doc) sent {
			return sent{numberedRequest(s).With("status", "revoked")}
		}},
		"a new Request in an update": {words: "order", entries: func(s *Scene, _, _ Doc) sent { return sent{numberedRequest(s)} }},
		"a cancelled Task that is unknown": {words: "matches no Task", entries: func(*Scene, Doc, Doc) sent {
			return sent{task("cancelled", "focus", Ref(RequestURL))}
		}},
		"a cancellation request for nothing": {words: "nobody was asked", entries: func(*Scene, Doc, Doc) sent {
			return sent{task("requested", "code", abort, "focus", Ref("https://ehr.invalid/fhir/Task/1"))}
		}},
		"a finding about another patient": {words: "nobody else reads it", entries: func(s *Scene, _, _ Doc) sent {
			return sent{{"resourceType": "AllergyIntolerance", "patient": RefTo(s.Patient)}}
		}},
		"the answer to a request that was never made": {byLab: true, words: "no change request", entries: func(*Scene, Doc, Doc) sent {
			return sent{task("accepted", "code", abort, "focus", Ref(RequestURL))}
		}},
		"a second word on one Task": {byLab: true, words: "an earlier entry", entries: func(*Scene, Doc, Doc) sent {
			return sent{task("accepted", "focus", Ref(RequestURL)), task("rejected", "focus", Ref(RequestURL))}
		}},
		"progress on a Task that has ended": {byLab: true, words: "has ended as rejected", entries: func(s *Scene, _, ours Doc) sent {
			s.Lab.Do(ours, "reject")
			return sent{task("in-progress", "focus", Ref(RequestURL))}
		}},
		"a report that names no order": {byLab: true, words: "order", entries: func(s *Scene, _, _ Doc) sent {
			return sent{s.Report("subject", Ref(PatientURL))}
		}},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			s := NewScene(t)
			request := numberedRequest(s)
			ours := s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, request)).OK().Resources()[1]
			entries := append(sent{request}, c.entries(s, request, ours)...)
			response := Either(c.byLab, s.Lab, s.Clinic).Post("$process-message", MessageOf("order-update", 2, s.Lab, entries...)).OK()
			warnings := warningsIn(t, response)
			require.Len(t, warnings, 1)
			require.Contains(t, warnings[0], "Bundle.entry["+Itoa(len(entries)+1)+"]: ")
			require.Contains(t, warnings[0], c.words)
		})
	}
}

func TestAnUpdateOrdersTheNewRequestOfAPartyWhoseRequestsAreAllOrders(t *testing.T) {
	s := NewScene(t)
	s.PlacedBy(s.Party("clinic", "auto_fulfill", true))
	request := numberedRequest(s).With("performer", List{Ref(s.Lab.Org())})
	require.Empty(t, warningsIn(t, s.Clinic.Post("$process-message", MessageOf("order-update", 1, s.Lab, request)).OK()))
	s.Lab.Only("Task")
}

func TestALateOrAnEndedOrderIsWarnedOf(t *testing.T) {
	s := NewScene(t)
	request := numberedRequest(s)
	send := func(event string, minute int, request Doc) string {
		return strings.Join(warningsIn(t, s.Clinic.Post("$process-message", MessageOf(event, minute, s.Lab, request)).OK()), "\n")
	}
	require.Empty(t, send("new-order", 3, request))
	require.Contains(t, send("order-update", 2, request.With("priority", "stat")), "Bundle.entry[2]: The ServiceRequest was passed over")
	require.Empty(t, send("order-update", 4, request.With("status", "revoked")))
	require.Contains(t, send("new-order", 5, request), "its order has ended")
}

func TestEachFulfillerReadsTheEntriesAboutItsOwnOrder(t *testing.T) {
	s := NewScene(t)
	other, third, later := s.Party("imaging"), s.Party("pharmacy"), s.Party("lab")
	finding := func(text, patient string) Doc {
		return Doc{"resourceType": "Flag", "status": "active", "code": Words(text), "subject": Ref(patient)}
	}
	response := s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab,
		numberedRequest(s),
		numberedRequest(s).With("performer", List{Ref(other.Org())}),
		SyntheticPatient().With("identifier", List{Identifier("sibling")}),
		numberedRequest(s).With("performer", List{Ref(third.Org())}, "subject", Ref(EntryURL(4))),
		finding("Falls", PatientURL),
		finding("Deaf", EntryURL(4)),
		Doc{"resourceType": "Specimen", "subject": Ref(PatientURL), "request": List{Ref(EntryURL(3))}},
		Doc{"resourceType": "List", "status": "current", "mode": "working", "subject": Ref(PatientURL),
			"entry": List{Doc{"item": Ref(RequestURL)}, Doc{"item": Ref(EntryURL(3))}}},
	)).OK()
	require.Contains(t, strings.Join(warningsIn(t, response), "\n"), "Bundle.entry[9]: The List was stored, but nobody else reads it")

	s.Clinic.Op(s.Lab.Only("Task"), "reassign", "performer", Ref(later.Org())).OK()
	for party, flag := range map[*Party]string{s.Lab: "Falls", other: "Falls", later: "Falls", third: "Deaf"} {
		require.Equal(t, flag, party.Only("Flag").Text("code.text"))
		party.Only("ServiceRequest")
		party.Only("Patient")
		require.Empty(t, party.Search("List"))
		require.Len(t, party.Search("Specimen"), Either(party == other, 1, 0))
	}
}

func TestAnOrderThatIsOnlyMentionedGainsNoAttachments(t *testing.T) {
	s := NewScene(t)
	earlier := numberedRequest(s)
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, earlier)).OK()
	clinic := s.Party("counselling")
	flag := Doc{"resourceType": "Flag", "status": "active", "code": Words("Private"), "subject": Ref(PatientURL)}
	referral := numberedRequest(s).With("supportingInfo", List{Ref(RequestURL)})
	s.Clinic.Post("$process-message", MessageOf("new-order", 2, clinic, earlier, referral, flag)).OK()
	clinic.Only("Flag")
	require.Empty(t, s.Lab.Search("Flag"))
}

func TestAttachmentsTravelOnInTheMessageToTheFulfiller(t *testing.T) {
	s := NewScene(t)
	lab := Listen(t, nil)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "message"})
	allergy := Doc{"resourceType": "AllergyIntolerance", "patient": Ref(PatientURL), "code": Words("Latex")}
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, numberedRequest(s), allergy)).OK()
	require.Contains(t, Parse(t, lab.Await("POST /$process-message", 1)[0].Body).Texts("entry.resource.code.text"), "Latex")
}

func TestAGuidelineTaskThatIsStoredIsOrderedByAMessage(t *testing.T) {
	s := NewScene(t)
	activity := Doc{"resourceType": "Task", "identifier": List{Identifier(Unique("activity"))}, "status": "in-progress", "intent": "order",
		"code": Coded("http://hl7.org/fhir/uv/cpg/CodeSystem/cpg-activity-type-cs", "collect-information"), "for": RefTo(s.Patient)}
	stored := s.Clinic.Create(activity)
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, activity)).OK()
	require.Equal(t, stored.Ref(), s.Lab.Only("Task?code=fulfill").Text("focus.reference"))
}

func TestEveryPrescriptionMessageOfTheNationalServiceIsTaken(t *testing.T) {
	// Each story is a prescription, what follows it, the statuses of the pharmacy's Tasks at the end, and the items that match nothing.
	stories := [][]string{
		{"prescription-order_eRD-primary-example-req", "prescription-order-update_eRD-primary-example-req",
			"cancelled requested requested requested", ""},
		{"prescription-order_repeat-primary-example-req", "prescription-order-update_repeat-primary-example-req",
			"cancelled requested requested requested", ""},
		{"prescription-order_eRD-primary-example-req", "prescription-order-update_eRD-primary-example-res",
			"rejected requested requested requested", ""},
		{"single-medication-request_1-Process-Request-Send-200_OK", "single-medication-request_1-Process-Request-Dispense-200_OK",
			"completed", ""},
		{"medication-reference_1-Process-Request-Send-200_OK", "dispense-notification_acute-primary-example-05-req",
			"in-progress requested requested requested", "Bundle.entry[2]:"},
	}
	for _, story := range stories {
		t.Run(story[1], func(t *testing.T) {
			prescription, next := CorpusFile(t, "nhs-eps/"+story[0]+".json"), CorpusFile(t, "nhs-eps/"+story[1]+".json")
			s := SceneAt(t, NewSite(t, "exchange: {events: {new-order: [prescription-order], order-update: [prescription-order-update, dispense-notification]}}"))
			var codes List
			for _, code := range []string{"VNE51", "FH542"} { // One prescription names a third pharmacy, and is sent to the second.
				codes = append(codes, Doc{"system": "https://fhir.nhs.uk/Id/ods-organization-code", "value": code})
			}
			pharmacy := s.Party("pharmacy", "identifiers", codes)
			s.Clinic.Unchecked, pharmacy.Unchecked = true, true
			var warned []string
			send := func(from *Party, file string) {
				// One dispense was published for another test patient than the prescription whose item it names.
				body := bytes.ReplaceAll(ReadFile(t, file), []byte("9449304106"), []byte("9449305552"))
				for _, warning := range warningsIn(t, from.Post("$process-message", body).OK()) {
					if !strings.Contains(warning, "names no entry of the Bundle") && !strings.Contains(warning, "expired") {
						warned = append(warned, strings.Fields(warning)[0])
					}
				}
			}
			send(s.Clinic, prescription)
			sender := Either(strings.HasPrefix(story[1], "prescription") && strings.HasSuffix(story[1], "-req"), s.Clinic, pharmacy)
			send(sender, next)
			require.Equal(t, story[3], strings.Join(warned, " "))
			require.ElementsMatch(t, strings.Fields(story[2]), pharmacy.Get("Task?code=fulfill").OK().Texts("entry.resource.status"))
		})
	}
}
