package exchange_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

const restored, differs = "partner-copy-restored", "partner-copy-differs"

// posted returns the body of the partner's last create of a type.
func (r *rig) posted(resourceType string) Doc {
	calls := r.partner.Received("POST /" + resourceType)
	return Parse(r.t, calls[len(calls)-1].Body)
}

// forgetCopies leaves the state of the partner's only channel as an earlier release stored it.
func (r *rig) forgetCopies() {
	ctx := context.Background()
	channel := Must(r.service.Store.Channel(ctx, r.channels()[0].ID))
	state := Parse(r.t, channel.State).With("copies", nil).JSON()
	_, err := r.site.pool.Exec(ctx, `UPDATE channels SET state = $1 WHERE id = $2`, state, channel.ID)
	require.NoError(r.t, err)
}

func (r *rig) amend(request Doc, pairs ...any) {
	r.Clinic.Put(r.Clinic.Read(request).With(pairs...)).OK()
	r.sync(2)
}

func TestAChangeOfMeaningIsCaught(t *testing.T) {
	story := stories(t)
	drug := func(code string) List {
		return List{Doc{"resourceType": "Medication", "id": "m", "code": Coded("urn:test", code)}}
	}
	for name, value := range map[string]any{
		"dispenseRequest": Doc{"quantity": millilitres(300)}, "contained": drug("wrong"), "doNotPerform": true, "intent": "proposal",
		"dosageInstruction": List{Words("Daily"), Words("Hourly")}, "note": nil, "subject": Doc{"display": "Unknown"},
	} {
		story("a prescription is stored with another "+name, byRequest, func(t *testing.T, r *rig) {
			r.partner.on("POST", 1, r.partner.storesAltered(name, value))
			_, task := r.Place(RequestOf("MedicationRequest", r.Patient).With("medicationCodeableConcept", nil,
				"contained", drug("right"), "medicationReference", Ref("#m"), "dosageInstruction", List{Words("Daily")},
				"dispenseRequest", Doc{"quantity": millilitres(30)}, "note", List{Words("With food")}))
			r.sync(2)
			require.Equal(t, r.posted("MedicationRequest")[name], r.partner.only("MedicationRequest")[name])
			require.Equal(t, []string{restored}, r.Clinic.Notices(task))
		})
	}
	story("an order is forbidden later", byRequest, func(t *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		r.partner.change(r.partner.only("ServiceRequest"), "doNotPerform", true)
		r.sync(2)
		require.Equal(t, []string{differs}, r.Clinic.Notices(task))
	})
	for name, tc := range map[string]struct {
		focus func(r *rig) any
		wrong bool
	}{
		"none":            {func(*rig) any { return nil }, true},
		"another of ours": {func(r *rig) any { return Ref(r.site.URL + "/fhir/ServiceRequest/another") }, true},
		"another of its own": {func(r *rig) any {
			return RefTo(r.partner.store(r.Request("code", Words("Another service"), "subject", nil)))
		}, true},
		"its copy of ours": {func(r *rig) any { return RefTo(r.partner.store(r.Request("subject", nil))) }, false},
	} {
		story("a Task's focus is stored as "+name, byTask, func(t *testing.T, r *rig) {
			r.partner.on("POST", 1, r.partner.storesAltered("focus", tc.focus(r)))
			_, task := r.Ordered()
			r.sync(2)
			require.Equal(t, tc.wrong, r.posted("Task").Text("focus") == r.partner.only("Task").Text("focus"))
			require.Equal(t, Either(tc.wrong, []string{restored}, nil), r.Clinic.Notices(task))
		})
	}
	for _, mended := range []bool{true, false} {
		story("a cancellation is stored as an order"+Either(mended, "", ", and accepted"), byTask, func(t *testing.T, r *rig) {
			request, task := r.Ordered()
			r.sync(1)
			theirs := r.partner.change(r.partner.only("Task"), "status", "accepted")
			r.sync(1)
			r.partner.on("POST", 1, r.partner.storesAltered("code", theirs["code"], "status", Either(mended, "requested", "accepted")))
			r.Clinic.Do(request, "revoke")
			r.sync(3)
			r.Expect(task, "accepted")
			require.Equal(t, Either(mended, "abort", "fulfill"), r.partner.all("Task")[1].Text("code.coding.code"))
			require.Contains(t, r.Clinic.Notices(task), Either(mended, restored, differs))
			require.Len(t, r.Clinic.Search(EscalationOf(task)), Either(mended, 0, 1))
		})
	}
	story("a sub-Task loses its focus", takeTasks.With("report", "sub-task"), func(t *testing.T, r *rig) {
		r.offer("Task")
		r.sync(1)
		r.partner.on("POST", 1, r.partner.storesAltered("focus", nil))
		task := r.Lab.Do(r.Lab.Only("Task"), "accept")
		r.sync(2)
		require.NotNil(t, r.partner.all("Task")[1]["focus"])
		require.Equal(t, []string{restored}, r.Lab.Notices(task))
	})
	story("a component is stored with another value", reportsResults, func(t *testing.T, r *rig) {
		component := func(value int) List { return List{Doc{"code": Words("Systolic"), "valueInteger": value}} }
		r.offer("ServiceRequest")
		r.sync(1)
		r.partner.on("POST", 1, r.partner.storesAltered("component", component(12)))
		task := r.Lab.Do(r.Lab.Only("Task"), "accept", "start")
		r.Lab.Op(task, "complete", "output", r.result(task, "resourceType", "Observation", "component", component(220))).OK()
		r.sync(1)
		require.Equal(t, "220", r.partner.only("Observation").Text("component.valueInteger"))
		require.Contains(t, r.Lab.Notices(task), restored)
	})
	story("a result that was only acknowledged goes back after its correction", reportsResults, func(t *testing.T, r *rig) {
		r.partner.Misbehave(func(w http.ResponseWriter, call *http.Request, proceed http.HandlerFunc) {
			switch call.Method + " " + call.URL.Path {
			case "POST /DiagnosticReport":
				storesAnd(answers(http.StatusCreated, ""))(w, call, proceed)
			case "GET /DiagnosticReport":
				w.WriteHeader(http.StatusBadRequest)
			default:
				proceed(w, call)
			}
		})
		r.reported()
		r.partner.Misbehave(nil)
		older := r.partner.only("DiagnosticReport")
		r.Lab.Put(r.Lab.Only("DiagnosticReport").With("status", "corrected")).OK()
		r.sync(1)
		r.partner.store(older)
		r.later()
		require.Equal(t, "corrected", r.partner.only("DiagnosticReport").Status())
	})
	story("a result is shown and not kept", reportsResults, func(t *testing.T, r *rig) {
		r.partner.on("POST", 1, func(w http.ResponseWriter, call *http.Request, proceed http.HandlerFunc) {
			proceed(w, call)
			r.partner.mu.Lock()
			defer r.partner.mu.Unlock()
			r.partner.resources = r.partner.resources[:len(r.partner.resources)-1]
		})
		task := r.reported()
		require.Contains(t, r.problem(), "no longer has the DiagnosticReport")
		r.wait(r.service.Settle * 2)
		r.sync(1)
		require.Len(t, r.Lab.Search(EscalationOf(task)), 1)
		r.Operator().Post("/admin/deliveries/"+r.failing()[0].ID.String()+"/retry", nil)
		r.sync(1)
		r.partner.only("DiagnosticReport")
		require.Empty(t, r.problem())
	})
}

func TestWhatThePartnerHasAddedStays(t *testing.T) {
	story := stories(t)
	extension := func(url, value string) Doc { return Doc{"url": url, "valueString": value} }
	for name, items := range map[string][3]Doc{
		"supportingInfo": {{"display": "old"}, {"display": "lab"}, {"display": "new"}},
		"reasonCode":     {Words("old"), Words("lab"), Words("new")},
		"category":       {Coded("urn:test", "old"), Coded("urn:test", "lab"), Coded("urn:test", "new")},
		"orderDetail":    {Words("old"), Words("lab"), Words("new")},
		"extension":      {extension("urn:ours", "old"), extension("urn:lab", "lab"), extension("urn:ours", "new")},
	} {
		for _, upgraded := range []bool{false, true} {
			story("in "+name+Either(upgraded, ", after an upgrade", ""), byRequest, func(t *testing.T, r *rig) {
				request, task := r.Place(r.Request(name, List{items[0]}))
				r.sync(1)
				if upgraded {
					r.forgetCopies()
				}
				r.partner.change(r.partner.only("ServiceRequest"), name, List{items[0], items[1]})
				r.amend(request, name, List{items[2]})
				require.Equal(t, Parse(t, Doc{name: List{items[2], items[1]}}.JSON())[name], r.partner.only("ServiceRequest")[name])
				require.Empty(t, r.Clinic.Notices(task))
				require.Empty(t, r.problem())
			})
		}
	}
	story("in a corrected result", reportsResults, func(t *testing.T, r *rig) {
		r.reported()
		theirs := r.partner.change(r.partner.only("DiagnosticReport"),
			"extension", List{extension("urn:seen", "yes")}, "category", List{Words("Own")}, "encounter", Ref("Encounter/9"))
		r.Lab.Put(r.Lab.Only("DiagnosticReport").With("status", "corrected", "conclusion", "B")).OK()
		r.sync(1)
		want := theirs.With("meta", nil, "status", "corrected", "conclusion", "B")
		require.Equal(t, want, r.partner.only("DiagnosticReport").With("meta", nil))
	})
	story("in a Task whose description is amended", byTask, func(t *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		r.partner.change(r.partner.only("Task"), "restriction", Doc{"repetitions": 1})
		r.Clinic.Op(task, "amend", "description", "Before noon").OK()
		r.sync(2)
		theirs := r.partner.only("Task")
		require.Equal(t, "Before noon 1", theirs.Text("description")+" "+theirs.Text("restriction.repetitions"))
	})
	story("or else the placer is told", byRequest, func(t *testing.T, r *rig) {
		request, task := r.Place(r.Request("bodySite", List{Words("Left")}))
		r.sync(1)
		r.partner.change(r.partner.only("ServiceRequest"), "bodySite", List{Words("Left"), Words("Right")})
		r.amend(request, "bodySite", List{Words("Neck")})
		require.Equal(t, "Neck", r.partner.only("ServiceRequest").Text("bodySite.text"))
		require.Equal(t, []string{"partner-change-overwritten"}, r.Clinic.Notices(task))
	})
	story("a retry leaves what the partner has changed since", byRequest, func(t *testing.T, r *rig) {
		request, task := r.Place(r.Request("priority", "stat"))
		r.sync(1)
		r.partner.on("PUT", 1, storesAnd(hangsUp))
		r.Clinic.Put(request.With("priority", "routine")).OK()
		r.sync(1)
		r.partner.change(r.partner.only("ServiceRequest"), "priority", "urgent")
		r.sync(2)
		require.Equal(t, "urgent", r.partner.only("ServiceRequest").Text("priority"))
		require.Equal(t, []string{differs}, r.Clinic.Notices(task))
	})
}

func TestWhatIsOnlyWrittenAnotherWayIsNoNews(t *testing.T) {
	story := stories(t)
	story("an order and its amendment", byRequest, func(t *testing.T, r *rig) {
		r.partner.normalises = true
		request, task := r.Place(r.Request(richTerms()...).With("priority", "stat"))
		r.sync(2)
		r.amend(request, append(richAmendment(), "priority", "routine")...)
		theirs := r.partner.only("ServiceRequest")
		require.Equal(t, "R plasma Not fasting",
			theirs.Text("bodySite.coding.code")+" "+theirs.Text("contained.type.coding.code")+" "+theirs.Text("orderDetail.text"))
		require.Len(t, r.partner.Received("PUT"), 1)
		require.Empty(t, r.Clinic.Notices(task))
		require.Empty(t, r.problem())
	})
	story("a correction", reportsResults, func(t *testing.T, r *rig) {
		r.partner.normalises = true
		task := r.reported()
		r.Lab.Put(r.Lab.Only("DiagnosticReport").With("status", "corrected", "conclusionCode", List{translated("L")})).OK()
		r.later()
		require.Len(t, r.partner.Received("PUT"), 1)
		require.Empty(t, r.Lab.Notices(task))
		require.Empty(t, r.problem())
	})
	story("a Request that we have taken up", reportsResults, func(t *testing.T, r *rig) {
		theirs := r.offer("ServiceRequest", richTerms()...)
		r.sync(1)
		task := r.Lab.Do(r.Lab.Only("Task"), "accept")
		r.partner.resave()
		r.sync(2)
		require.Empty(t, r.Lab.Notices(task))
		r.partner.change(theirs, "priority", "stat")
		r.sync(2)
		require.Equal(t, "stat", r.Lab.Only("ServiceRequest").Text("priority"))
		require.Equal(t, []string{"request-amended"}, r.Lab.Notices(task))
		require.Empty(t, r.problem())
	})
	story("a result that we have fetched", byRequest, func(_ *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		part := r.partner.store(Doc{
			"resourceType": "Observation", "status": "final", "code": translated("K"), "valueQuantity": millilitres(4),
		})
		r.partner.store(r.result(r.partner.only("ServiceRequest"), "result", List{RefTo(part)}, "conclusion", "Normal "))
		r.sync(1)
		r.partner.resave()
		r.sync(2)
		r.NoReview(task)
		r.partner.change(part, "valueQuantity", millilitres(7))
		r.sync(1)
		r.Review(task, "result-corrected")
	})
	story("our own note on the fulfiller's Task", byTask, func(t *testing.T, r *rig) {
		request, task := r.Ordered()
		r.sync(1)
		r.amend(request, "patientInstruction", "Fast")
		require.NotNil(t, r.partner.change(r.partner.only("Task"), "status", "accepted")["note"])
		r.sync(1)
		r.Expect(task, "accepted")
		require.Nil(t, r.Clinic.Read(task)["note"])
	})
}

func TestACorrectionGivesThePlacersTaskANewVersion(t *testing.T) {
	story := stories(t)
	for _, report := range []string{"", "sub-task"} {
		story("report "+report, takeTasks.With("report", report), func(t *testing.T, r *rig) {
			theirs := r.offer("Task")
			r.sync(1)
			task := r.Lab.Do(r.Lab.Only("Task"), "accept", "start")
			r.Lab.Op(task, "complete", "output", r.result(task)).OK()
			r.sync(2)
			for i, conclusion := range []string{"B", "C"} {
				before := r.partner.get(theirs.Ref())
				r.Lab.Put(r.Lab.Only("DiagnosticReport").With("status", "corrected", "conclusion", conclusion)).OK()
				r.sync(2)
				after := r.partner.get(theirs.Ref())
				require.Len(t, after.Docs("note"), i+1)
				require.Len(t, after.Docs("output"), 1)
				require.NotEqual(t, before["output"], after["output"])
			}
		})
	}
}

func TestAMessageThatOnlyNamesAKnownOutputAddsNone(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered()
	const link = "https://lab.invalid/fhir/DiagnosticReport/1"
	theirs := Doc{"resource": s.Lab.Read(task).With("status", "completed", "relevantHistory", nil,
		"output", List{Doc{"type": Words("Report"), "valueReference": Ref(link)}})}
	report := Doc{"fullUrl": link, "resource": s.Report("id", "1", "basedOn", List{RefTo(request)})}
	for i, entries := range []List{{theirs, report}, {theirs}} {
		header := Parse(t, MessageOf("order-update", i, s.Clinic).JSON()).Resources()[0].With("focus", nil)
		s.Lab.Post("$process-message", Bundle("message", append(List{Doc{"resource": header}}, entries...)...)).OK()
		require.Len(t, s.Clinic.Read(task).Docs("output"), 1)
	}
	s.NoReview(task)
}
