package write_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestACriticalResultIsReviewedAndNeverClosedUnseen(t *testing.T) {
	EachRoute(t, func(t *testing.T, s *Scene, deliver func(task, result Doc) *Response) {
		component := Doc{"code": Words("Systolic"), "valueInteger": 250, "interpretation": List{Doc{"coding": List{Doc{"code": "HH"}}}}}
		panel := s.Potassium(0, "", "valueQuantity", nil, "hasMember", List{RefTo(s.Lab.Create(s.Potassium(1.9, "LL")))})
		for _, critical := range []Doc{
			s.Potassium(7.4, "HH"),
			s.Potassium(4, "", "component", List{component}),
			s.Report("result", List{RefTo(s.Lab.Create(panel))}),
		} {
			request, task := s.Ordered("accept", "start")
			deliver(task, critical).OK()
			review := s.Review(task, "result-critical")
			require.Equal(t, "requested stat", s.Lab.Read(review).Status()+" "+review.Text("priority"))
			s.Clinic.Do(review, "acknowledge")
			s.Expect(request, "active", review, "completed")
			s.WaitsFor(task, "close", s.Clinic)
		}
	})
}

func TestACriticalReviewIsToldAtOnceAndEscalatesEveryHalfHourRoundTheClock(t *testing.T) {
	t.Parallel()
	site := NewSite(t, `
results: {critical: ["urn:lab|PANIC!"]}
policies:
  - {name: slow, deadlines: {review: [{after: 5bd, do: escalate}]}}
  - {name: abnormal, match: {result: [abnormal]}, deadlines: {close: [{after: 1h, do: escalate}]}}
`)
	site.StopClock(t, time.Date(2031, time.March, 8, 23, 0, 0, 0, time.UTC)) // A Saturday night.
	s := SceneAt(t, site)
	request, task := s.Ordered("accept", "start")
	s.Lab.Create(s.Potassium(7.4, "", "status", "preliminary", "basedOn", List{RefTo(request)}, "interpretation", List{Coded("urn:lab", "PANIC!")}))
	review := s.Review(task, "result-critical")
	require.Equal(t, "default-critical", s.Lab.Clock(review)["policy"], "the fulfiller sees that nobody has looked")
	site.Advance(t, 0)
	require.Equal(t, []string{"reminder"}, s.Clinic.Notices(review))
	site.Advance(t, 29*time.Minute)
	require.Empty(t, s.Clinic.Search(EscalationOf(review)))
	site.Advance(t, time.Minute)
	escalation := s.Clinic.Only(EscalationOf(review))
	site.Advance(t, time.Hour)
	require.Len(t, s.Clinic.Notices(review), 3)

	s.Clinic.Do(review, "acknowledge")
	s.Expect(escalation, "completed")
	require.Equal(t, "5400", s.Clinic.Get("/reports/orders").OK().Text("rows.critical.median_seconds"))

	_, task = s.Ordered("accept", "start")
	high := s.Lab.Create(s.Potassium(5.6, "H"))
	s.Lab.Op(task, "complete", "output", RefTo(high)).OK()
	require.Equal(t, "abnormal", s.Clinic.Clock(task)["policy"])
	high = s.Lab.Put(high.With("valueQuantity", Doc{"value": 5.7})).OK()
	review = s.Review(task, "result-corrected")
	require.Equal(t, "slow", s.Clinic.Clock(review)["policy"])
	site.Advance(t, 2*time.Hour)
	s.Lab.Put(high.With("interpretation", List{Coded(SystemInterpretation, "HH")})).OK()
	site.Advance(t, 0)
	require.Equal(t, []string{"reminder"}, s.Clinic.Notices(review), "a review that turns critical starts afresh")
}

func TestAFulfillerMarksAResultCriticalThatHasNoValueToFlag(t *testing.T) {
	s := NewScene(t).Auto()
	marked := func(pairs ...any) Doc {
		parameters := Params(pairs...)
		return parameters.With("parameter", append(parameters.All("parameter"), Doc{"name": "critical", "valueBoolean": true}))
	}
	scan := s.Report("conclusion", "A large pneumothorax")
	for _, body := range []Doc{marked("output", scan), marked("output", "A large pneumothorax"), marked(),
		Params("output", scan.With("conclusionCode", List{Coded(SystemInterpretation, "AA")}))} {
		request, task := s.Ordered("accept", "start")
		s.Lab.Post(task.Ref()+"/$complete", body).OK()
		s.Expect(request, "active")
		s.Clinic.Do(s.Review(task, "result-critical"), "acknowledge")
		s.Lab.Post(task.Ref()+"/$progress", marked("note", "It has grown")).OK()
		s.Review(task, "result-critical")
	}
}

func TestAChangeToAnyPartAfterClosingRaisesAReviewThatSaysWhich(t *testing.T) {
	t.Parallel()
	value := Doc{"value": 6.9, "unit": "mmol/L"}
	for name, c := range map[string]struct {
		change func(s *Scene, report, member Doc) *Response
		reason string
	}{
		"a member corrected": {func(s *Scene, _, m Doc) *Response {
			return s.Lab.Put(m.With("status", "corrected", "valueQuantity", value))
		}, "result-corrected"},
		"a value changed in silence": {func(s *Scene, _, m Doc) *Response { return s.Lab.Patch(m, Replace("/valueQuantity", value)) }, "result-corrected"},
		"the report corrected":       {func(s *Scene, r, _ Doc) *Response { return s.Lab.Put(r.With("status", "corrected")) }, "result-corrected"},
		"a member dropped":           {func(s *Scene, r, _ Doc) *Response { return s.Lab.Put(r.With("result", nil)) }, "result-corrected"},
		"the report withdrawn":       {func(s *Scene, r, _ Doc) *Response { return s.Lab.Put(r.With("status", "entered-in-error")) }, "result-withdrawn"},
		"the report cancelled":       {func(s *Scene, r, _ Doc) *Response { return s.Lab.Put(r.With("status", "cancelled")) }, "result-withdrawn"},
		"its only member withdrawn": {func(s *Scene, _, m Doc) *Response {
			return s.Lab.Post("", Bundle("transaction", Entry("PUT", m.Ref(), m.With("status", "entered-in-error"))))
		}, "result-withdrawn"},
		"nothing that matters": {func(s *Scene, r, m Doc) *Response {
			s.Lab.Put(m.With("issued", "2026-01-01T00:00:00Z", "note", List{Words("Checked")}, "code", m.Docs("code")[0].With("text", "K"))).OK()
			return s.Lab.Put(r.With("identifier", List{Identifier("accession")}, "performer", List{Ref(s.Lab.Org())}))
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := NewScene(t).Auto()
			request, task := s.Ordered("accept", "start")
			member := s.Lab.Create(s.Potassium(4.1, ""))
			report := s.Lab.Create(s.Report("result", List{RefTo(member)}))
			s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
			s.Expect(request, "completed")

			if c.change(s, report, member).OK(); c.reason == "" {
				s.NoReview(task)
				require.Empty(t, s.Clinic.Notices(task))
				return
			}
			review := s.Review(task, c.reason)
			require.Equal(t, report.Ref(), review.Text("input.valueReference.reference"))
			require.Equal(t, []string{s.OrderPage(task)}, s.Clinic.Worklist("flag=review"))
			require.Empty(t, s.Lab.Worklist(""))
			s.Clinic.Do(review, "acknowledge")
			require.Empty(t, s.Clinic.Worklist(""))
		})
	}
}

func TestAResultThatNobodyIsWaitingForIsReviewed(t *testing.T) {
	EachRoute(t, func(t *testing.T, s *Scene, deliver func(task, result Doc) *Response) {
		for action, reason := range map[string]string{"revoke": "result-after-revocation", "suspend": "result-while-suspended"} {
			request, task := s.Ordered("accept", "start")
			s.Clinic.Do(request, action)
			deliver(task, s.Report()).OK()
			s.Review(task, reason)
			require.Contains(t, s.Clinic.Worklist("flag=review"), s.OrderPage(task))
		}
		request, task := s.Ordered("accept", "fail")
		s.Lab.Create(s.Report("basedOn", List{RefTo(request)}))
		s.Review(task, "result-late")
	})
}

func TestOnlyThePlacerEndsAReviewAndOnlyOfWhatItHasSeen(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept", "start")
	result := s.Lab.Create(s.Potassium(6.9, "HH"))
	s.Lab.Op(task, "complete", "output", RefTo(result)).OK()
	review := s.Review(task, "result-critical")
	seen := func() string { return s.Clinic.Get(request.Ref() + "/$results").OK().Text("identifier.value") }
	before := seen()

	s.Lab.Op(review, "acknowledge").Refused(http.StatusForbidden)
	s.Lab.Put(s.Lab.Read(review).With("status", "completed")).Refused(http.StatusForbidden)
	s.Operator().Op(review, "acknowledge").Refused(http.StatusForbidden, "Orderloop-On-Behalf-Of")
	s.Clinic.Op(review, "cancel").Refused(http.StatusConflict)
	s.Clinic.Post("Task", review.With("id", nil)).Refused(http.StatusForbidden, "review")
	s.Clinic.Op(review, "extend", "by", "1h", "reason", "The doctor is in theatre").OK()

	s.Lab.Put(result.With("valueQuantity", Doc{"value": 7.8}, "status", "corrected")).OK()
	again := s.Review(task, "result-critical")
	require.Equal(t, review.Ref(), again.Ref())
	require.Contains(t, again.Text("description"), "corrected")
	require.Empty(t, s.Clinic.Search("Task?_id="+review.Text("id")+"&deadline=gt"+time.Now().Add(45*time.Minute).UTC().Format(time.RFC3339)),
		"more time that was given for one value is not given for the next")
	s.Clinic.With("If-Match", `W/"`+review.Version()+`"`).Op(review, "acknowledge").Refused(http.StatusPreconditionFailed)
	s.Clinic.Put(review.With("status", "completed")).Refused(http.StatusPreconditionFailed)
	s.Clinic.Op(request, "complete", "seen", before).Refused(http.StatusPreconditionFailed, "changed")
	s.Clinic.Op(request, "complete", "seen", "all").Refused(http.StatusUnprocessableEntity, "$results")
	s.Clinic.Op(request, "complete", "seen", seen()).OK()
	s.Expect(review, "completed", request, "completed")

	request, task = s.Ordered("accept", "start")
	s.Lab.Op(task, "progress", "output", s.Potassium(7, "HH")).OK()
	s.Clinic.Do(request, "revoke")
	review = s.Review(task, "result-critical")
	s.Operator().With("Orderloop-On-Behalf-Of", s.Clinic.ID, "Orderloop-Reason", "By telephone").Op(review, "acknowledge").OK()
	s.NoReview(task)
}

func TestReportsTellALoopThatWasClosedWithoutTheWork(t *testing.T) {
	s := NewScene(t)
	declined, _ := s.Ordered("reject")
	cancelled, task := s.Ordered("accept", "start")
	s.Lab.Op(task, "complete", "output", s.Report("status", "cancelled")).OK()
	done, _ := s.Ordered("accept", "start", "complete")
	for _, request := range []Doc{declined, cancelled, done} {
		s.Clinic.Do(request, "complete")
	}
	row := s.Clinic.Get("/reports/orders?fulfiller=" + s.Lab.ID).OK().Docs("rows")[0]
	require.Equal(t, "3 1 2", row.Text("placed")+" "+row.Text("closed")+" "+row.Text("closed_not_done"))
}

func TestACorrectionThatRacesWithAttachingIsNotMissed(t *testing.T) {
	s := NewScene(t).Auto()
	for range 8 {
		_, task := s.Ordered("accept", "start")
		member := s.Lab.Create(s.Potassium(4.1, ""))
		report := s.Lab.Create(s.Report("result", List{RefTo(member)}))
		answers := Together(2, func(i int) *Response {
			if i == 0 {
				return s.Lab.Op(task, "complete", "output", RefTo(report))
			}
			return s.Lab.Put(member.With("interpretation", List{Coded(SystemInterpretation, "HH")}))
		})
		require.Equal(t, map[int]int{http.StatusOK: 2}, Tally(answers))
		s.Review(task, "result-critical")
	}
}
