package exchange_test

import (
	"net/http"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// The places of the entries in a referral message.
const (
	atRequest = iota + 1
	atPatient
	atService
	atReceiver
	atEncounter
	atPlan
	atStep
	atAllergy
	atFlag
	atAnswer
)

func at(position int) Doc { return Ref(EntryURL(position)) }

// referral is a story in the shape of NHS BaRS: no Task asks for the work, the Request has no identifier and is of intent plan,
// the performer is the sender's copy of a directory entry, and the fulfiller answers with an Encounter.
type referral struct {
	*Scene
	entries map[int]Doc
	// placing is the id of the Bundle that placed it.
	placing string
	minute  int
}

func newReferral(t *testing.T) *referral {
	t.Helper()
	s := NewScene(t)
	Shared().Register(s.Clinic, Listen(t, nil).URL, Doc{"orders_as_plan": true})
	service := Doc{"resourceType": "HealthcareService", "identifier": List{Identifier(Unique("service"))}}
	s.Operator().Create(service.With("providedBy", Ref(s.Lab.Org())))
	return &referral{Scene: s, entries: map[int]Doc{
		atRequest: {"resourceType": "ServiceRequest", "status": "active", "intent": "plan", "category": List{Coded("urn:test", "referral")},
			"subject": at(atPatient), "encounter": at(atEncounter), "basedOn": List{at(atPlan)}, "performer": List{at(atService)}},
		atPatient:   SyntheticPatient().With("identifier", List{Identifier(Unique("nhs"))}),
		atService:   service.With("providedBy", at(atReceiver)),
		atReceiver:  {"resourceType": "Organization", "name": "The walk-in centre"},
		atEncounter: encounter("call-17", "finished"),
		atPlan: {"resourceType": "CarePlan", "status": "completed", "intent": "plan", "subject": at(atPatient),
			"activity": List{Doc{"reference": at(atStep)}}},
		atStep:    {"resourceType": "Task", "status": "requested", "intent": "order", "description": "Ring the patient today."},
		atAllergy: {"resourceType": "AllergyIntolerance", "patient": at(atPatient), "code": Words("Latex")},
		atFlag:    {"resourceType": "Flag", "status": "active", "subject": at(atPatient), "code": Words("Needs an interpreter")},
	}}
}

func encounter(number, status string) Doc {
	return Doc{"resourceType": "Encounter", "identifier": List{Identifier(number)}, "status": status,
		"class": Doc{"system": "urn:test", "code": "urgent"}, "subject": at(atPatient)}
}

// message holds the referral's entries at the given places, or all of them.
func (r *referral) message(event, reason string, focus int, header Doc, places ...int) Doc {
	header = Doc{
		"resourceType": "MessageHeader", "eventCoding": Doc{"system": "https://fhir.nhs.uk/CodeSystem/message-events-bars", "code": event},
		"reason": Coded("https://fhir.nhs.uk/CodeSystem/message-reason-bars", reason), "source": Doc{"endpoint": "urn:test|sender"},
		"destination": List{Doc{"endpoint": "urn:test|receiver", "receiver": at(atReceiver)}}, "focus": List{at(focus)},
	}.With(PairsOf(header)...)
	if places == nil {
		for place := range len(r.entries) {
			places = append(places, place+1)
		}
	}
	entries := List{Doc{"fullUrl": EntryURL(0), "resource": header}}
	for _, place := range places {
		entries = append(entries, Doc{"fullUrl": EntryURL(place), "resource": r.entries[place]})
	}
	r.minute++
	return Bundle("message", entries...).With("id", uuid.NewString(), "timestamp", "2026-03-02T09:"+Itoa(10+r.minute)+":00Z")
}

func (r *referral) change(place int, pairs ...any) {
	r.entries[place] = r.entries[place].With(pairs...)
}

func (r *referral) request(reason string, places ...int) *Response {
	return r.Clinic.Post("$process-message", r.message("servicerequest-request", reason, atRequest, nil, places...))
}

// place sends the referral, and returns its Task and its Request.
func (r *referral) place() (task, request Doc) {
	r.T.Helper()
	message := r.message("servicerequest-request", "new", atRequest, nil)
	response := r.Clinic.Post("$process-message", message).OK()
	require.Empty(r.T, warningsIn(r.T, response))
	r.placing, task = message.Text("id"), response.Resources()[1]
	return task, r.Clinic.Get(task.Text("focus.reference")).OK()
}

// answer has the fulfiller respond to a message with its own Encounter, beside copies of the Request and the placer's Encounter.
func (r *referral) answer(to string, focus int, own Doc) *Response {
	r.entries[atAnswer] = own
	r.change(atRequest, "basedOn", nil, "performer", nil)
	header := Doc{"response": Doc{"identifier": to, "code": "ok"}}
	return r.Lab.Post("$process-message", r.message("servicerequest-response", "new", focus, header,
		atRequest, atPatient, atReceiver, atEncounter, atAnswer))
}

// warningsIn returns the warnings that a response's MessageHeader points to.
func warningsIn(t Tester, response Doc) []string {
	t.Helper()
	details := response.Resources()[0].Text("response.details.reference")
	for _, entry := range response.Docs("entry") {
		if entry.Text("fullUrl") == details {
			return entry.Texts("resource.issue.diagnostics")
		}
	}
	require.Empty(t, details)
	return nil
}

func TestAReferralIsPlacedUpdatedAndAnswered(t *testing.T) {
	r := newReferral(t)
	task, request := r.place()
	require.Equal(t, task.Ref(), r.Lab.Only("Task").Ref())
	require.Equal(t, task.Ref(), r.Clinic.Only("Task").Ref(), "the CarePlan's Task is no order")
	plan := r.Lab.Only("CarePlan")
	require.Equal(t, "Ring the patient today.", plan.Text("contained.description"))
	require.Equal(t, "#"+plan.Text("contained.id"), plan.Text("activity.reference.reference"))
	require.Equal(t, "Latex", r.Lab.Only("AllergyIntolerance").Text("code.text"))

	r.change(atRequest, "id", request.Text("id"), "priority", "urgent")
	r.change(atFlag, "status", "inactive")
	r.change(atAllergy, "code", Words("Penicillin"))
	require.Empty(t, warningsIn(t, r.request("update").OK()))
	require.Equal(t, "urgent", r.Lab.Only("ServiceRequest").Text("priority"))
	require.Equal(t, "inactive", r.Lab.Only("Flag").Status())
	require.Len(t, r.Lab.Search("AllergyIntolerance"), 2)
	r.Lab.Only("CarePlan")

	r.change(atRequest, "id", nil)
	for _, step := range [][2]string{{"planned", "accepted"}, {"in-progress", "in-progress"}, {"finished", "completed"}} {
		require.Empty(t, warningsIn(t, r.answer(r.placing, atAnswer, encounter("visit-4", step[0])).OK()))
		r.Expect(task, step[1])
	}
	r.State(task, "output.valueReference.reference", r.Clinic.Only("Encounter?identifier=visit-4").Ref())
	r.Lab.Only("ServiceRequest")
}

func TestAReferralIsCancelledByTheIdThatWeGaveIt(t *testing.T) {
	r := newReferral(t)
	task, request := r.place()
	r.change(atRequest, "status", "revoked", "encounter", nil, "basedOn", nil, "performer", nil)
	r.request("update", atRequest, atPatient, atReceiver).Refused(http.StatusUnprocessableEntity, "the id that we gave it")
	r.Expect(task, "requested")

	r.change(atRequest, "id", request.Text("id"))
	stranger := r.Party("stranger")
	stranger.Post("$process-message", r.message("servicerequest-request", "update", atRequest, nil, atRequest, atPatient, atReceiver)).
		Refused(http.StatusUnprocessableEntity, "matches none")
	require.Empty(t, warningsIn(t, r.request("update", atRequest, atPatient, atReceiver).OK()))
	require.Equal(t, "revoked", r.Clinic.Only("ServiceRequest").Status())
	r.Expect(task, "cancelled")
}

func TestADeletionThatLeavesTheReferralActiveIsRefused(t *testing.T) {
	r := newReferral(t)
	task, request := r.place()
	r.change(atRequest, "id", request.Text("id"))
	r.request("delete").Refused(http.StatusUnprocessableEntity, "ends no ServiceRequest")
	r.Expect(task, "requested")

	r.change(atRequest, "status", "revoked")
	r.request("delete").OK()
	r.Expect(task, "cancelled")
}

func TestAnUpdateThatNamesNoOrderPlacesNoSecondOne(t *testing.T) {
	r := newReferral(t)
	r.place()
	r.change(atRequest, "priority", "stat")
	r.request("update").Refused(http.StatusUnprocessableEntity, "matches none")
	r.Clinic.Only("Task")
}

func TestAnEncounterThatIsEnteredInErrorIsWarnedOf(t *testing.T) {
	r := newReferral(t)
	task, _ := r.place()
	warnings := warningsIn(t, r.answer(r.placing, atAnswer, encounter("visit-4", "entered-in-error")).OK())
	require.Len(t, warnings, 1)
	require.Contains(t, warnings[0], "is entered-in-error, so it moves no order")
	r.Expect(task, "requested")
}

func TestACancelledEncounterDeclinesTheReferralThatItAnswers(t *testing.T) {
	for name, basedOn := range map[string]any{"based on the copy": List{at(atRequest)}, "based on nothing": nil} {
		t.Run(name, func(t *testing.T) {
			r := newReferral(t)
			task, _ := r.place()
			declined := encounter("visit-4", "cancelled").With("basedOn", basedOn, "reasonCode", List{Words("No clinician until Monday")})
			r.answer(uuid.NewString(), atRequest, declined).Refused(http.StatusUnprocessableEntity, "matches no order")

			patient := r.entries[atPatient]
			r.change(atPatient, "identifier", List{Identifier("somebody-else")})
			r.answer(r.placing, atRequest, declined).Refused(http.StatusUnprocessableEntity, "another patient")
			r.entries[atPatient] = patient

			lab := r.Lab
			r.Lab = r.Party("stranger")
			r.answer(r.placing, atRequest, declined).Refused(http.StatusUnprocessableEntity, "matches no order")
			r.Expect(task, "requested")

			r.Lab = lab
			require.Empty(t, warningsIn(t, r.answer(r.placing, atRequest, declined).OK()))
			r.State(task, "status", "rejected", "statusReason.text", "No clinician until Monday")
			r.Clinic.Only("Encounter?identifier=visit-4")
		})
	}
}

func TestSeveralEncountersThatCouldBeTheAnswerMoveNothing(t *testing.T) {
	r := newReferral(t)
	task, _ := r.place()
	r.change(atRequest, "encounter", nil)
	r.entries[atEncounter] = encounter("visit-3", "planned")
	warnings := warningsIn(t, r.answer(r.placing, atRequest, encounter("visit-4", "cancelled")).OK())
	require.Len(t, warnings, 2)
	require.Contains(t, warnings[0], "is one of several")
	r.Expect(task, "requested")
}

func TestAResponseIsMatchedByEitherIdOfTheMessageThatWeSent(t *testing.T) {
	for _, path := range []string{"id", "entry.resource.id"} {
		t.Run(path, func(t *testing.T) {
			s := NewScene(t)
			lab := Listen(t, nil)
			Shared().Register(s.Lab, lab.URL, Doc{"send": "message"})
			request, task := s.Ordered()
			sent := Parse(t, lab.Await("POST /$process-message", 1)[0].Body)
			response := MessageOf("order-update", 1, s.Clinic, s.Report("subject", Ref(PatientURL)))
			entries := response["entry"].(List)
			entries[0].(Doc)["resource"].(Doc)["response"] = Doc{"identifier": sent.Texts(path)[0], "code": "ok"}
			entries[1].(Doc)["resource"] = s.Patient.With("id", nil, "meta", nil)
			require.Empty(t, warningsIn(t, s.Lab.Post("$process-message", response).OK()))
			require.Equal(t, request.Ref(), s.Clinic.Only("DiagnosticReport").Text("basedOn.reference"))
			s.Expect(task, "completed")
		})
	}
}

func TestThePatientDecidesWhenAMessageIdIsReused(t *testing.T) {
	r := newReferral(t)
	var tasks []Doc
	for range 2 {
		r.change(atPatient, "identifier", List{Identifier(Unique("nhs"))})
		r.change(atEncounter, "identifier", List{Identifier(Unique("call"))})
		message := r.message("servicerequest-request", "new", atRequest, nil).With("id", "same")
		tasks = append(tasks, r.Clinic.Post("$process-message", message).OK().Resources()[1])
	}
	r.answer("same", atAnswer, encounter("visit-4", "planned")).OK()
	r.Expect(tasks[0], "requested", tasks[1], "accepted")
}

func TestAReferralIsRoutedByWhatIsSentAlong(t *testing.T) {
	routes := map[string]func(r *referral, code Doc) Doc{
		"the performer's directory identifier": func(*referral, Doc) Doc { return nil },
		"the performer's organisation": func(r *referral, code Doc) Doc {
			r.change(atService, "identifier", nil)
			r.change(atReceiver, "identifier", List{code})
			return Doc{"destination": nil}
		},
		"the receiver": func(r *referral, code Doc) Doc {
			r.change(atService, "identifier", nil, "providedBy", nil)
			r.change(atReceiver, "identifier", List{code})
			return nil
		},
		"the destination's endpoint": func(r *referral, _ Doc) Doc {
			endpoint := "urn:test|" + r.entries[atService].Text("identifier.value")
			r.change(atService, "identifier", nil)
			return Doc{"destination": List{Doc{"endpoint": endpoint}}}
		},
	}
	for name, arrange := range routes {
		t.Run(name, func(t *testing.T) {
			r, code := newReferral(t), Identifier(Unique("ods"))
			r.Operator().Call(http.MethodPut, "/admin/parties/"+r.Lab.ID, Doc{"name": "Lab", "identifiers": List{code}}).OK()
			header := arrange(r, code)
			require.Empty(t, warningsIn(t, r.Clinic.Post("$process-message", r.message("servicerequest-request", "new", atRequest, header)).OK()))
			r.Lab.Do(r.Lab.Only("Task"), "accept")
		})
	}
}

func TestAReferralThatReachesNobodySaysSo(t *testing.T) {
	r := newReferral(t)
	squatter, number := r.Party("squatter"), List{Identifier(Unique("service"))}
	squatter.Create(Doc{"resourceType": "HealthcareService", "identifier": number, "providedBy": Ref(squatter.Org())})
	r.change(atService, "identifier", number)
	warnings := warningsIn(t, r.request("new").OK())
	require.Len(t, warnings, 1)
	require.Contains(t, warnings[0], "has reached nobody")
	require.Empty(t, squatter.Search("Task"))
}
