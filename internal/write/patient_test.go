package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func mrn(value string) Doc { return Doc{"system": "urn:test:mrn", "value": value} }

func withMRN(value string) Doc { return SyntheticPatient().With("identifier", List{mrn(value)}) }

func link(kind string, other Doc) List { return List{Doc{"type": kind, "other": RefTo(other)}} }

func TestAResultForAnotherPatientIsRefusedAndSharesNothing(t *testing.T) {
	EachRoute(t, func(t *testing.T, s *Scene, deliver func(task, result Doc) *Response) {
		request, task := s.Place(s.Request("subject", Doc{"identifier": mrn("4471")}))
		s.Lab.Do(task, "accept", "start")
		other := Doc{"identifier": mrn("9902")}
		member := s.Lab.Create(s.Potassium(4.1, "", "subject", other))
		right := s.Report("subject", Doc{"identifier": mrn("4471")})
		for _, wrong := range []Doc{
			s.Report("subject", other),
			s.Report("subject", RefTo(s.Lab.Create(withMRN("9902")))),
			s.Report("subject", Ref("#p"), "contained", List{withMRN("9902").With("id", "p")}),
			right.With("result", List{RefTo(member)}),
			right.With("result", List{Ref("#k")}, "contained", List{s.Potassium(4.1, "", "id", "k", "subject", other)}),
			right.With("specimen", List{RefTo(s.Lab.Create(Doc{"resourceType": "Specimen", "subject": other}))}),
		} {
			deliver(task, wrong).Refused(http.StatusUnprocessableEntity, "another patient")
		}
		s.Expect(request, "active", task, "in-progress")
		require.Empty(t, s.Clinic.Search("DiagnosticReport"))
		s.Clinic.CannotRead(member)
		s.NoReview(task)

		deliver(task, s.Report("subject", Doc{"identifier": Doc{"system": "urn:test:lab-number", "value": "9902"}})).OK()
		s.Expect(request, "completed")
	})
}

func TestWhatOnlyNamesTheRequestMustBeAboutItsPatientToo(t *testing.T) {
	s := NewScene(t).ResultsOnly()
	s.Patient = s.Clinic.Create(withMRN("4471"))
	other := Doc{"identifier": mrn("9902")}
	request, task := s.Ordered()
	s.Lab.Post("DiagnosticReport", s.Report("subject", other, "basedOn", List{RefTo(request)})).Refused(http.StatusUnprocessableEntity, "another patient")
	s.Lab.Post("DiagnosticReport", s.Report("subject", RefTo(s.Patient).With("identifier", mrn("9902")), "basedOn", List{RefTo(request)})).
		Refused(http.StatusUnprocessableEntity, "another patient")
	s.Lab.Post("Communication", Doc{"resourceType": "Communication", "status": "completed", "subject": other, "about": List{RefTo(task)}}).
		Refused(http.StatusUnprocessableEntity, "another patient")
	s.Clinic.Post("Task", TaskFor(s.Clinic.Create(s.Request()), "fulfill", s.Lab).With("for", other)).Refused(http.StatusUnprocessableEntity, "another patient")

	letter := Doc{"resourceType": "Bundle", "type": "collection", "entry": List{
		Doc{"fullUrl": PatientURL, "resource": withMRN("9902")}, Doc{"fullUrl": EntryURL(2), "resource": s.Potassium(4, "", "subject", Ref(PatientURL))},
	}}
	s.Lab.Op(task, "complete", "output", RefTo(s.Lab.Create(letter))).Refused(http.StatusUnprocessableEntity, "another patient")

	member := s.Clinic.Create(s.Request("intent", "option", "subject", other))
	group := RequestOf("RequestGroup", s.Patient).With("action", List{Doc{"resource": RefTo(member)}})
	s.Clinic.Post("$fulfill", Params("request", group, "performer", Ref(s.Lab.Org()))).Refused(http.StatusUnprocessableEntity, "another patient")
	s.Expect(task, "requested")
}

func TestAnAttemptToMoveADeliveredResultRaisesAReviewAndAWithdrawalIsAlwaysTaken(t *testing.T) {
	t.Parallel()
	other := Doc{"identifier": mrn("9902")}
	for name, move := range map[string]func(s *Scene, own, report, member Doc) *Response{
		"the report":    func(s *Scene, _, report, _ Doc) *Response { return s.Lab.Put(report.With("subject", other)) },
		"a member":      func(s *Scene, _, _, member Doc) *Response { return s.Lab.Patch(member, Replace("/subject", other)) },
		"their Patient": func(s *Scene, own, _, _ Doc) *Response { return s.Lab.Put(own.With("identifier", List{mrn("9902")})) },
		"both, together": func(s *Scene, _, report, member Doc) *Response {
			return s.Lab.Post("", Bundle("transaction",
				Entry("PUT", report.Ref(), report.With("subject", other)), Entry("PUT", member.Ref(), member.With("subject", other))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := NewScene(t).Auto()
			s.Patient = s.Clinic.Create(withMRN("4471"))
			own := s.Lab.Create(withMRN("4471"))
			member := s.Lab.Create(s.Potassium(4.1, "", "subject", RefTo(own)))
			report := s.Lab.Create(s.Report("subject", RefTo(own), "result", List{RefTo(member)}))
			_, task := s.Ordered("accept", "start")
			s.Lab.Op(task, "complete", "output", RefTo(report)).OK()

			move(s, own, report, member).Refused(http.StatusUnprocessableEntity, "another patient")
			s.Clinic.Do(s.Review(task, "result-wrong-patient"), "acknowledge")
			move(s, own, report, member).Refused(http.StatusUnprocessableEntity)
			s.NoReview(task)

			s.Lab.Put(report.With("status", "entered-in-error", "subject", other)).OK()
			s.State(report, "status", "entered-in-error", "subject.reference", own.Ref())
			s.Review(task, "result-withdrawn")
		})
	}
}

func TestAfterAMergeTheOrderIsTheSurvivorsToo(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"replaced-by", "replaces"} {
		t.Run(kind, func(t *testing.T) {
			s := NewScene(t).Auto()
			s.Patient = s.Clinic.Create(withMRN("4471"))
			survivor := s.Clinic.Create(withMRN("5000"))
			request, task := s.Ordered("accept", "start")
			stale := s.Lab.Read(task)
			about := s.Report("subject", RefTo(survivor))
			s.Lab.Op(task, "progress", "output", about).Refused(http.StatusUnprocessableEntity, "another patient")
			s.Clinic.Put(s.Clinic.Read(request).With("subject", RefTo(survivor))).Refused(http.StatusUnprocessableEntity, "subject")

			merge := Either(kind == "replaces", survivor.With("link", link(kind, s.Patient)), s.Patient.With("link", link(kind, survivor)))
			s.Clinic.Put(merge).OK()
			for _, query := range []string{"patient=" + survivor.Ref(), "subject=" + survivor.Text("id"), "patient.identifier=5000"} {
				require.Equal(t, request.Ref(), s.Clinic.Only("ServiceRequest?"+query).Ref())
				require.Equal(t, task.Ref(), s.Lab.Only("Task?"+query).Ref())
			}
			require.Equal(t, []string{s.OrderPage(task)}, s.Clinic.Worklist("patient=5000"))
			require.Equal(t, []string{"patient-merged"}, s.Lab.Notices(task))

			s.Clinic.Put(s.Clinic.Read(request).With("subject", RefTo(survivor))).OK()
			s.State(task, "for.reference", survivor.Ref())
			s.Lab.Put(stale.With("meta", nil, "businessStatus", Words("Nearly there"))).OK()
			s.State(task, "for.reference", survivor.Ref())
			s.Lab.Op(task, "progress", "output", s.Report("subject", Doc{"identifier": mrn("4471")})).OK()
			s.Lab.Op(task, "complete", "output", about).OK()
			s.Expect(request, "completed")
		})
	}
}

func TestAMergeThatIsUndoneTakesBackTheOtherRecordAndHasItsResultsReviewed(t *testing.T) {
	s := NewScene(t)
	other := s.Clinic.Create(SyntheticPatient())
	_, task := s.Ordered("accept", "start")
	s.Clinic.Put(s.Patient.With("link", link("replaced-by", other))).OK()
	s.Lab.Op(task, "progress", "output", s.Report("subject", RefTo(s.Lab.Read(other)))).OK()

	s.Clinic.Put(s.Patient.With("meta", nil)).OK()
	s.Lab.CannotRead(other)
	s.Review(task, "result-wrong-patient")
	require.Empty(t, s.Clinic.Search("ServiceRequest?patient="+other.Ref()))
}

func TestOnlyTheKeeperOfBothRecordsMergesThem(t *testing.T) {
	s := NewScene(t)
	s.Patient = s.Clinic.Create(withMRN("4471"))
	_, task := s.Ordered("accept", "start")
	own := s.Lab.Create(withMRN("9902").With("link", link("replaces", s.Patient)))
	s.Lab.Op(task, "complete", "output", s.Report("subject", RefTo(own))).Refused(http.StatusUnprocessableEntity, "another patient")
	require.Empty(t, s.Lab.Search("Task?patient="+own.Ref()))
}

func TestADisplayNameCanBeCorrectedOnEveryTypeOfRequest(t *testing.T) {
	s := NewScene(t)
	for _, requestType := range RequestTypes {
		request, task := s.Place(RequestOf(requestType, s.Patient))
		for _, name := range []string{"subject", "patient"} {
			if request[name] != nil {
				s.Clinic.Put(request.With(name, RefTo(s.Patient).With("display", "Synthetic, spelt right"))).OK()
				s.State(task, "for.display", "Synthetic, spelt right")
				require.Equal(t, []string{"request-amended"}, s.Lab.Notices(task), requestType)
			}
		}
	}
	named, _ := s.Place(s.Request("subject", Doc{"display": "Synthetic One"}))
	s.Clinic.Put(named.With("subject", Doc{"display": "Synthetic Two"})).Refused(http.StatusUnprocessableEntity, "subject")
}

func TestADeathIsToldToBothSidesAndCancelsNothing(t *testing.T) {
	s := NewScene(t)
	number := mrn(Unique("n"))
	s.Patient = s.Clinic.Create(SyntheticPatient().With("identifier", List{number}))
	request, task := s.Ordered("accept")
	_, byNumber := s.Place(s.Request("subject", Doc{"identifier": number}))
	revoked, ended := s.Ordered()
	s.Clinic.Do(revoked, "revoke")

	dead := s.Clinic.Put(s.Patient.With("deceasedDateTime", "2026-01-02")).OK()
	for _, party := range []*Party{s.Clinic, s.Lab} {
		require.Equal(t, []string{"patient-deceased"}, party.Notices(task))
		require.Equal(t, []string{"patient-deceased"}, party.Notices(byNumber))
		require.Empty(t, party.Notices(ended))
		require.Contains(t, party.Page(s.OrderPage(task), http.StatusOK), "The patient has died")
		require.Len(t, party.Worklist("flag=deceased"), 2)
	}
	s.Expect(request, "active", task, "accepted")

	next := s.Party("lab")
	s.Clinic.Op(task, "reassign", "performer", Ref(next.Org())).OK()
	require.Equal(t, []string{"patient-deceased"}, next.Notices(next.Only("Task")))
	placed := s.Clinic.With("Prefer", "return=OperationOutcome").Post("$fulfill", s.Request("performer", List{Ref(s.Lab.Org())})).Is(http.StatusCreated)
	require.Contains(t, string(placed.JSON()), "deceased")

	s.Clinic.Put(dead.With("deceasedDateTime", nil)).OK()
	require.Equal(t, []string{"patient-deceased", "patient-not-deceased"}, s.Lab.Notices(byNumber))
	require.Empty(t, s.Clinic.Worklist("flag=deceased"))
}

func TestNothingElseCarriesAnotherPatientsResultToAPlacer(t *testing.T) {
	s := NewScene(t)
	other := &Scene{T: t, Server: s.Server, Lab: s.Lab}
	other.PlacedBy(s.Party("clinic"))
	request, task := s.Ordered("accept", "start")
	theirRequest, theirTask := other.Ordered("accept", "start")
	theirs := s.Lab.Create(other.Potassium(4, "", "basedOn", List{RefTo(theirRequest)}))
	nameless := s.Lab.Create(other.Potassium(4, "", "subject", nil))
	s.Lab.Op(theirTask, "complete", "output", RefTo(nameless)).OK()

	for _, attempt := range []*Response{
		s.Lab.Post("Communication", Doc{
			"resourceType": "Communication", "status": "completed", "about": List{RefTo(task)}, "payload": List{Doc{"contentReference": RefTo(theirs)}},
		}),
		s.Lab.Op(task, "complete", "output", RefTo(other.Patient)),
		s.Lab.Op(task, "complete", "output", RefTo(nameless)),
		s.Lab.Op(task, "complete", "output", s.Report("result", List{RefTo(nameless)})),
		s.Lab.Post("Observation", s.Potassium(4, "", "subject", nil, "basedOn", List{RefTo(request), RefTo(theirRequest)})),
	} {
		attempt.Refused(http.StatusUnprocessableEntity, "another patient")
	}
	s.Clinic.CannotRead(theirs, nameless, other.Patient)

	member := s.Lab.Create(s.Potassium(4, ""))
	report := s.Lab.Create(s.Report("result", List{RefTo(member)}))
	s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
	s.Lab.Put(report.With("result", nil, "status", "corrected")).OK()
	s.Lab.Put(member.With("subject", RefTo(other.Patient))).Refused(http.StatusUnprocessableEntity, "another patient")
}

func TestNoWayOfWithdrawingAResultIsRefused(t *testing.T) {
	s := NewScene(t)
	s.Patient = s.Clinic.Create(withMRN("4471"))
	other := Doc{"identifier": mrn("9902")}
	stranger := s.Lab.Create(s.Potassium(4, "", "subject", other))
	for _, withdraw := range []func(report, member Doc) *Response{
		func(_, member Doc) *Response { return s.Lab.Put(member.With("status", "cancelled")) },
		func(report, _ Doc) *Response { return s.Lab.Put(report.With("status", "cancelled", "subject", other)) },
		func(report, _ Doc) *Response {
			return s.Lab.Put(report.With("status", "entered-in-error", "result", List{RefTo(stranger)}))
		},
		func(report, member Doc) *Response {
			return s.Lab.Post("", Bundle("transaction", Entry("PUT", member.Ref(), member.With("subject", other)),
				Entry("PUT", report.Ref(), report.With("subject", other, "status", "entered-in-error"))))
		},
	} {
		_, task := s.Ordered("accept", "start")
		member := s.Lab.Create(s.Potassium(4, ""))
		report := s.Lab.Create(s.Report("result", List{RefTo(member)}))
		s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
		withdraw(report, member).OK()
		s.Review(task, "result-withdrawn")
		s.State(member, "subject.reference", s.Patient.Ref())
	}
	s.Clinic.CannotRead(stranger)
}
