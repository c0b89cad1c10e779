package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAResultOfAnotherOrderIsRefused(t *testing.T) {
	EachRoute(t, func(t *testing.T, s *Scene, deliver func(task, result Doc) *Response) {
		glucose, task := s.Ordered("accept", "start")
		potassium, _ := s.Place(s.Request("identifier", List{Identifier(Unique("k"))}))
		elsewhere := s.Party("clinic")
		theirs := elsewhere.Post("$fulfill", s.Request("subject", Doc{"display": "Synthetic"}, "performer", List{Ref(s.Lab.Org())})).Is(http.StatusCreated).Resources()[0]
		for _, origin := range []Doc{RefTo(potassium), {"identifier": potassium.Docs("identifier")[0]}} {
			deliver(task, s.Report("basedOn", List{origin})).Refused(http.StatusUnprocessableEntity, "another order")
		}
		known := len(s.Clinic.Search("DiagnosticReport"))
		deliver(task, s.Report("basedOn", List{RefTo(theirs)}, "subject", nil)).Refused(http.StatusUnprocessableEntity, "another order")
		require.Len(t, s.Clinic.Search("DiagnosticReport"), known, "the wrong clinic reads nothing")
		s.Expect(glucose, "active", task, "in-progress")

		own := s.Lab.Create(s.Request("intent", "filler-order", "basedOn", List{RefTo(glucose)}))
		deliver(task, s.Report("basedOn", List{RefTo(potassium), RefTo(own)})).OK()
		s.Expect(glucose, "completed")
	})
}

func TestTheLoopClosesByItselfOnlyOnARealResult(t *testing.T) {
	EachRoute(t, func(t *testing.T, s *Scene, deliver func(task, result Doc) *Response) {
		absent := s.Potassium(0, "", "valueQuantity", nil, "dataAbsentReason", Words("Haemolysed"))
		listing := func(members ...Doc) Doc {
			var references List
			for _, member := range members {
				references = append(references, RefTo(s.Lab.Create(member)))
			}
			return s.Report("result", references)
		}
		for name, c := range map[string]struct {
			result Doc
			stage  string
			party  *Party
		}{
			"cancelled":            {s.Report("status", "cancelled"), "assign", s.Clinic},
			"not done":             {Doc{"resourceType": "Procedure", "status": "not-done", "subject": RefTo(s.Patient)}, "assign", s.Clinic},
			"no value":             {listing(absent), "assign", s.Clinic},
			"withdrawn":            {s.Report("status", "entered-in-error"), "complete", s.Lab},
			"a preliminary member": {listing(s.Potassium(4, "", "status", "preliminary")), "complete", s.Lab},
			"a cancelled member":   {listing(s.Potassium(4, ""), s.Potassium(0, "", "status", "cancelled")), "close", s.Clinic},
			"a referral note":      {referralNote(s), "close", s.Clinic},
		} {
			request, task := s.Ordered("accept", "start")
			deliver(task, c.result).OK()
			require.Equal(t, "active", s.Clinic.Read(request).Status(), name)
			s.WaitsFor(task, c.stage, c.party)
			s.NoReview(task)
		}
		request, task := s.Ordered("accept", "start")
		deliver(task, listing(s.Potassium(5.4, "H"))).OK()
		s.Expect(request, "completed")
		s.NoReview(task)
	})
}

func referralNote(s *Scene) Doc {
	return Doc{
		"resourceType": "DocumentReference", "status": "current", "type": Coded("http://loinc.org", "57133-1"), "subject": RefTo(s.Patient),
		"content": List{Doc{"attachment": Doc{"title": "A letter"}}},
	}
}

func TestWorkWhoseResultWasCancelledCanGoToAnotherFulfiller(t *testing.T) {
	s := NewScene(t).Auto()
	request, task := s.Ordered("accept", "start")
	s.Lab.Op(task, "complete", "output", s.Report("status", "cancelled")).OK()
	require.Equal(t, []string{"result-not-done"}, s.Clinic.Notices(task))
	next := s.Party("lab")
	s.Clinic.Op(task, "reassign", "performer", Ref(next.Org())).OK()
	next.Op(next.Do(next.Only("Task"), "accept", "start"), "complete", "output", s.Report()).OK()
	s.Expect(request, "completed")
}

func TestAPartThatIsNamedBeforeItArrivesIsWaitedFor(t *testing.T) {
	s := NewScene(t).Auto()
	pdf := Doc{"resourceType": "Binary", "id": Unique("pdf"), "contentType": "application/pdf", "data": "QQ=="}
	report := s.Report("id", Unique("report"), "presentedForm", List{Doc{"url": pdf.Ref()}})
	request, task := s.Ordered("accept", "start")
	s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
	for _, part := range []Doc{report, pdf} {
		s.WaitsFor(task, "complete", s.Lab)
		s.Lab.Put(part).Is(http.StatusCreated)
	}
	s.Expect(request, "completed")
	s.NoReview(task)
	require.Equal(t, pdf.Ref(), s.Clinic.With("Accept", "application/fhir+json").Read(pdf).Ref())

	s.Lab.Put(pdf.With("data", "Qg==")).OK()
	s.Review(task, "result-corrected")
}

func TestAWithdrawnPreliminaryResultIsStillToBeGiven(t *testing.T) {
	s := NewScene(t).Auto()
	request, task := s.Ordered("accept", "start")
	report := s.Lab.Create(s.Report("status", "preliminary"))
	s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
	s.Lab.Put(report.With("status", "entered-in-error")).OK()
	s.Expect(request, "active")
	s.WaitsFor(task, "complete", s.Lab)
	s.Lab.Create(s.Report("code", Words("Another name"), "basedOn", List{RefTo(request)}))
	s.Expect(request, "completed")
}

func TestAnOpenSubTaskKeepsTheLoopOpenAndItsCriticalResultIsThePlacersToSee(t *testing.T) {
	s := NewScene(t).Auto()
	reference := s.Party("reference")
	for _, flag := range []string{"", "LL"} {
		request, task := s.Ordered("accept", "start")
		part := s.Lab.Create(TaskFor(request, "fulfill", reference).With("partOf", List{RefTo(task)}))
		s.Lab.Do(task, "complete")
		s.Expect(request, "active")
		reference.Op(reference.Do(part, "accept", "start"), "complete", "output", s.Potassium(2, flag)).OK()
		if s.Expect(request, Either(flag == "", "completed", "active")); flag != "" {
			s.Review(task, "result-critical")
		}
	}
}

func TestTheFinalResultIsWaitedForWhenTheRequestIsElsewhere(t *testing.T) {
	s := NewScene(t)
	started := func() Doc {
		task := TaskFor(Doc{}, "fulfill", s.Lab).With("focus", Ref("https://ehr.invalid/fhir/ServiceRequest/"+Unique("r")))
		return s.Lab.Do(s.Clinic.Create(task), "accept", "start")
	}
	task, report := started(), s.Lab.Create(s.Report("status", "preliminary"))
	s.Lab.Op(task, "complete", "output", s.Report("basedOn", List{Ref("https://ehr.invalid/fhir/ServiceRequest/other")})).
		Refused(http.StatusUnprocessableEntity, "another order")
	s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
	s.WaitsFor(task, "complete", s.Lab)
	s.Lab.Put(report.With("status", "final")).OK()
	require.Nil(t, s.Clinic.Clock(task))
	s.NoReview(task)

	task = started()
	s.Lab.Op(task, "complete", "output", s.Report("status", "preliminary")).OK()
	s.Lab.Op(task, "acknowledge", "reason", "It will never come").Refused(http.StatusForbidden)
	s.Clinic.Op(task, "acknowledge", "reason", "It will never come").OK()
	require.Nil(t, s.Clinic.Clock(task))
}

func TestAPreliminaryResultAfterTheLoopHasClosedIsReviewedAndItsFinalWaitedFor(t *testing.T) {
	s := NewScene(t).Auto().ResultsOnly()
	request, task := s.Place(s.Request("code", Coded("http://loinc.org", "3016-3")))
	based := List{RefTo(request)}
	s.Lab.Create(s.Report("code", Coded("http://loinc.org", "3024-7"), "basedOn", based))
	s.Expect(request, "completed")
	tsh := s.Lab.Create(s.Report("code", Coded("http://loinc.org", "3016-3"), "status", "preliminary", "basedOn", based))
	s.Clinic.Do(s.Review(task, "result-after-closing"), "acknowledge")
	s.WaitsFor(task, "complete", s.Lab)

	s.Lab.Put(tsh.With("status", "final")).OK()
	s.Review(task, "result-after-closing")
	require.Nil(t, s.Clinic.Clock(task))
}

func TestAReferralNoteIsSharedButIsNoResult(t *testing.T) {
	s := NewScene(t).Auto().ResultsOnly()
	request, task := s.Ordered()
	note := s.Lab.Create(referralNote(s).With("context", Doc{"related": List{RefTo(request)}}))
	s.Expect(note, "current", task, "requested", request, "active")
}

func TestARejectedSpecimenPutsThePlacerOnTheClock(t *testing.T) {
	t.Parallel()
	for _, skips := range []bool{true, false} {
		s := SceneAt(t, Shared())
		s.Lab = s.Party("lab", "skip_steps", skips)
		request, task := s.Ordered()
		specimen := Doc{"resourceType": "Specimen", "status": "unsatisfactory", "subject": RefTo(s.Patient), "request": List{RefTo(request)}}
		s.Lab.Create(specimen)
		s.Expect(task, "received")
		s.WaitsFor(task, "information", s.Clinic)

		s.Clinic.Op(task, "provide-information", "note", "Another is on its way").OK()
		s.WaitsFor(task, "accept", s.Lab)
		s.Lab.Create(specimen)
		s.WaitsFor(task, "information", s.Clinic)
		require.Equal(t, []string{"specimen-rejected", "specimen-rejected"}, s.Clinic.Notices(task))

		s.Lab.Create(specimen.With("status", "available"))
		s.WaitsFor(task, Either(skips, "complete", "accept"), s.Lab)
	}
}

func TestASupplyClosesTheLoopOnlyWhenItAddsUp(t *testing.T) {
	s := NewScene(t).Auto().ResultsOnly()
	tablets := func(count int) Doc { return Doc{"value": count, "unit": "tablets"} }
	prescription := RequestOf("MedicationRequest", s.Patient).With("dispenseRequest", Doc{"quantity": tablets(30)})
	dispense := func(request Doc, count int) Doc {
		return Doc{"resourceType": "MedicationDispense", "status": "completed", "medicationCodeableConcept": Words("A drug"),
			"subject": RefTo(s.Patient), "authorizingPrescription": List{RefTo(request)}, "quantity": tablets(count)}
	}
	request, task := s.Place(prescription)
	s.Lab.Create(dispense(request, 10))
	s.Expect(request, "active", task, "in-progress")
	s.Lab.Create(dispense(request, 20))
	s.Expect(request, "completed", task, "completed")

	request, task = s.Place(prescription)
	s.Lab.Op(task, "complete", "output", dispense(request, 10)).OK()
	s.WaitsFor(task, "close", s.Clinic)

	request, task = s.Place(prescription.With("dispenseRequest", Doc{"quantity": tablets(30), "numberOfRepeatsAllowed": 1}))
	for range 2 {
		s.Lab.Create(dispense(request, 30))
		s.NoReview(task)
	}
	s.Lab.Create(dispense(request, 30))
	require.Len(t, s.Clinic.Search(ReviewOf(task)), 1, "a third supply is one more than was prescribed")

	request, task = s.Place(RequestOf("SupplyRequest", s.Patient).With("quantity", Doc{"value": 4}))
	s.Lab.Create(Doc{"resourceType": "SupplyDelivery", "status": "completed", "basedOn": List{RefTo(request)}, "suppliedItem": Doc{"quantity": Doc{"value": 3}}})
	s.Expect(request, "active", task, "in-progress")
}

func TestWhatCannotBeLookedAtClosesNoLoop(t *testing.T) {
	s := NewScene(t).Auto()
	visit := Doc{"resourceType": "Appointment", "status": "booked", "start": "2099-01-01T09:00:00Z", "end": "2099-01-01T10:00:00Z",
		"participant": List{Doc{"actor": RefTo(s.Patient), "status": "accepted"}}}
	for _, output := range []Doc{
		Ref("https://lab.invalid/fhir/DiagnosticReport/1"), {"identifier": Identifier("report")}, visit,
		{"resourceType": "Specimen", "status": "available"},
		s.Report("result", List{Ref("https://lab.invalid/fhir/Observation/1")}), s.Report("result", List{Doc{"identifier": Identifier("value")}}),
	} {
		request, task := s.Ordered("accept", "start")
		s.Lab.Op(task, "complete", "output", output).OK()
		s.Expect(request, "active")
		s.WaitsFor(task, "close", s.Clinic)
	}
	request, task := s.Ordered("accept", "start")
	s.Lab.Op(task, "complete", "output", visit.With("status", "fulfilled")).OK()
	s.Expect(request, "completed")
}

func TestResultsMoveATaskWhoseRequestIsElsewhere(t *testing.T) {
	s := NewScene(t).ResultsOnly()
	for _, focus := range []Doc{Ref("https://ehr.invalid/fhir/ServiceRequest/1"), {"type": "ServiceRequest", "identifier": Identifier("1")}} {
		task := s.Clinic.Create(TaskFor(Doc{}, "fulfill", s.Lab).With("focus", focus, "for", RefTo(s.Patient)))
		s.Lab.Create(s.Report("basedOn", List{focus}, "result", List{RefTo(s.Lab.Create(s.Potassium(7.4, "HH")))}))
		s.Expect(task, "completed")
		s.Review(task, "result-critical")
	}
}

func TestAGroupIsDoneWhenEachOfItsMembersHasAResult(t *testing.T) {
	s := NewScene(t).Auto().ResultsOnly()
	order := func() (group, task, first, second Doc) {
		first, second = s.Clinic.Create(s.Request("intent", "option")), s.Clinic.Create(s.Request("intent", "option"))
		group, task = s.Place(RequestOf("RequestGroup", s.Patient).With("action", List{Doc{"resource": RefTo(first)}, Doc{"resource": RefTo(second)}}))
		return group, task, first, second
	}
	group, task, first, second := order()
	s.Lab.Create(s.Report("basedOn", List{RefTo(first)}))
	s.Expect(task, "in-progress")
	s.Lab.Create(s.Report("basedOn", List{RefTo(second)}))
	s.Expect(task, "completed", group, "completed")

	_, task, first, _ = order()
	s.Lab.Op(task, "complete", "output", s.Report("basedOn", List{RefTo(first)})).OK()
	s.WaitsFor(task, "close", s.Clinic)
}

func TestToSayTheSameAgainRaisesNoReview(t *testing.T) {
	s := NewScene(t).Auto().ResultsOnly()
	request, task := s.Place(s.Request("code", Coded("http://loinc.org", "2823-3")))
	based := List{RefTo(request)}
	s.Lab.Create(s.Potassium(4, "", "basedOn", based, "status", "preliminary"))
	value := s.Potassium(4.1, "", "basedOn", based, "effectiveDateTime", "2026-01-01T09:00:00Z")
	stored := s.Lab.Create(value)
	s.Expect(request, "completed")
	s.Lab.Create(s.Report("basedOn", based, "result", List{RefTo(stored)}))
	s.Lab.Op(task, "progress", "output", value).OK()
	s.NoReview(task)
	s.Lab.Create(value.With("effectiveDateTime", "2026-01-02T09:00:00Z"))
	s.Review(task, "result-after-closing")
}

func TestAmountsAreComparedAcrossUnitsAndSessionsAreCounted(t *testing.T) {
	s := NewScene(t).Auto().ResultsOnly()
	amount := func(value int, unit string) Doc { return Doc{"value": value, "unit": unit} }
	for _, c := range [][3]Doc{
		{amount(1, "L"), amount(100, "mL"), amount(900, "ml")}, {amount(30, "tablet"), amount(10, "TAB"), amount(20, "Tablets")},
	} {
		request, _ := s.Place(RequestOf("MedicationRequest", s.Patient).With("dispenseRequest", Doc{"quantity": c[0]}))
		for _, given := range c[1:] {
			s.Expect(request, "active")
			s.Lab.Create(Doc{"resourceType": "MedicationDispense", "status": "completed", "medicationCodeableConcept": Words("A drug"),
				"authorizingPrescription": List{RefTo(request)}, "quantity": given})
		}
		s.Expect(request, "completed")
	}
	request, _ := s.Place(s.Request("quantityQuantity", Doc{"value": 2}))
	for range 2 {
		s.Expect(request, "active")
		s.Lab.Create(Doc{"resourceType": "Procedure", "status": "completed", "subject": RefTo(s.Patient), "basedOn": List{RefTo(request)}})
	}
	s.Expect(request, "completed")
}

func TestASubTasksPreliminaryResultKeepsItsFulfillerOnTheClock(t *testing.T) {
	s := NewScene(t)
	reference := s.Party("reference")
	request, task := s.Ordered("accept", "start")
	part := reference.Do(s.Lab.Create(TaskFor(request, "fulfill", reference).With("partOf", List{RefTo(task)})), "accept", "start")
	reference.Op(part, "complete", "output", s.Report("status", "preliminary")).OK()
	s.Lab.Do(task, "complete")
	require.Equal(t, reference.ID, s.Lab.Clock(part)["waitingFor"])
}
