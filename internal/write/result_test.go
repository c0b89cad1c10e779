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
