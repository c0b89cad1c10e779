package exchange_test

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// stories runs each story with a partner of its own, on one site.
func stories(t *testing.T) func(name string, settings Doc, story func(*testing.T, *rig)) {
	site := handRunSite(t)
	return func(name string, settings Doc, story func(*testing.T, *rig)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			story(t, newRig(t, site, settings))
		})
	}
}

var (
	byTask    = Doc{"send": "task"}
	byRequest = Doc{"send": "request"}
	takeTasks = Doc{"take_up": "Task?status=requested"}
)

func TestWhatIsSentCountsOnlyOnceItIsShown(t *testing.T) {
	story := stories(t)
	story("a conditional create matches another order", byTask, func(t *testing.T, r *rig) {
		r.partner.conditional, r.partner.ignores = true, []string{"identifier"}
		r.Ordered()
		r.sync(1)
		first := r.partner.only("Task")
		r.partner.change(first, "status", "completed", "output", List{Attached(r.partner.store(r.result(first)))})
		for range 2 { // One match is answered with 200, and two with 412.
			r.PlacedBy(r.Party("clinic"))
			_, task := r.Ordered()
			r.sync(2)
			r.Expect(task, "requested")
			require.Empty(t, r.Clinic.Search("DiagnosticReport"))
		}
		require.Len(t, r.partner.all("Task"), 3)
		require.Empty(t, r.problem())
	})
	story("a reused connection is closed unanswered", byTask, func(t *testing.T, r *rig) {
		r.Ordered()
		r.sync(1)
		r.partner.on("POST", 1, storesAnd(hangsUp))
		r.Ordered()
		r.sync(2)
		require.Len(t, r.partner.all("Task"), 2)
		require.Empty(t, r.problem())
	})
	for name, answer := range map[string]fault{
		"after our time-out": func(_ http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { <-r.Context().Done() },
		"behind a gateway":   answers(http.StatusServiceUnavailable, ""),
	} {
		story("a create lands late, "+name, byTask, func(t *testing.T, r *rig) {
			land := make(chan func(), 1)
			r.service.Timeout = time.Second
			r.partner.on("POST", 1, func(w http.ResponseWriter, call *http.Request, proceed http.HandlerFunc) {
				land <- func() { proceed(httptest.NewRecorder(), call) }
				answer(w, call, proceed)
			})
			r.Ordered()
			r.sync(1)
			r.service.Timeout = Timeout
			r.wait(2 * time.Second)
			r.sync(2)
			require.Contains(t, r.problem(), "looked for")
			(<-land)()
			r.wait(time.Hour)
			r.sync(1)
			r.partner.only("Task")
			require.Empty(t, r.problem())
		})
	}
	for name, answer := range map[string]fault{"a page": answersHTML, "an error": answersOutcome} {
		for _, way := range []string{"task", "request", "operation", "message"} {
			story("200 with "+name+" by "+way, Doc{"send": way}, func(t *testing.T, r *rig) {
				r.partner.on("POST", 1, answer)
				r.Ordered()
				r.sync(1)
				require.Contains(t, r.problem(), "answered POST with 200, but")
				r.wait(time.Hour)
				r.sync(2)
				require.Len(t, slices.Concat(r.partner.resources, r.partner.messages), 1)
				require.Empty(t, r.problem())
			})
		}
	}
	story("a message is answered with the response to another", Doc{"send": "message"}, func(t *testing.T, r *rig) {
		header := Doc{"resourceType": "MessageHeader", "response": Doc{"identifier": "another", "code": "ok"}}
		r.partner.on("POST", 1, answers(http.StatusOK, string(Bundle("message", Doc{"resource": header}).JSON())))
		r.Ordered()
		r.sync(1)
		require.Contains(t, r.problem(), "not a response to it")
	})
	for name, answer := range map[string]fault{"a page": answersHTML, "the Request still active": answersUnchanged} {
		story("a revocation is answered with "+name, byRequest, func(t *testing.T, r *rig) {
			request, task := r.Ordered()
			r.sync(1)
			r.partner.on("PUT", 1, answer)
			r.Clinic.Do(request, "revoke")
			r.sync(1)
			r.Expect(task, "requested")
			require.NotEmpty(t, r.problem())
			r.sync(1)
			r.Expect(task, "cancelled")
			require.Equal(t, "revoked", r.partner.only("ServiceRequest").Status())
		})
	}
	story("201 with no Location and no body", byRequest, func(t *testing.T, r *rig) {
		r.partner.on("POST", 1, storesAnd(answers(http.StatusCreated, "")))
		request, _ := r.Ordered()
		r.sync(1)
		r.Clinic.Do(request, "revoke")
		r.sync(1)
		require.Equal(t, "revoked", r.partner.only("ServiceRequest").Status())
	})
	story("201 for what is never shown", byTask, func(t *testing.T, r *rig) {
		r.partner.on("POST", 1, answers(http.StatusCreated, ""))
		request, task := r.Ordered()
		r.sync(1)
		r.wait(time.Hour)
		r.sync(1)
		require.Contains(t, r.Clinic.Only(EscalationOf(task)).Text("description"), "ask them before you retry")
		r.Clinic.Put(request.With("priority", "stat")).OK()
		r.sync(1)
		require.Len(t, r.partner.Received("POST"), 1, "an amendment is nobody's word that it did not arrive")
		r.Operator().Post("/admin/deliveries/"+r.failing()[0].ID.String()+"/retry", nil).Is(http.StatusAccepted)
		r.sync(1)
		r.partner.only("Task")
	})
	story("a create by PUT lands after the settling time", byTask.With("create", "put"), func(t *testing.T, r *rig) {
		land := r.partner.holdsCall("PUT")
		r.Ordered()
		r.sync(1)
		r.wait(time.Hour)
		r.sync(1)
		r.partner.change(r.partner.only("Task"), "status", "accepted")
		land()
		require.Equal(t, "accepted", r.partner.only("Task").Status())
	})
	story("a failing search holds up no revocation", byRequest, func(t *testing.T, r *rig) {
		r.partner.on("GET /DiagnosticReport", -1, answers(http.StatusForbidden, ""))
		request, _ := r.Ordered()
		r.sync(1)
		r.Clinic.Do(request, "revoke")
		r.sync(1)
		require.Equal(t, "revoked", r.partner.only("ServiceRequest").Status())
	})
	story("a Task that is entered in error", byTask, func(t *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		r.Clinic.Put(task.With("status", "entered-in-error")).OK()
		r.sync(1)
		require.Equal(t, "entered-in-error", r.partner.only("Task").Status())
	})
	story("the placer demands If-Match", Doc{"take_up": "ServiceRequest?_tag=actionable", "report": "result"}, func(t *testing.T, r *rig) {
		r.partner.demandsIfMatch = true
		r.offer("ServiceRequest")
		r.sync(1)
		require.Empty(t, r.problem())
		task := r.Lab.Do(r.Lab.Only("Task"), "accept", "start")
		r.Lab.Op(task, "complete", "output", r.result(task)).OK()
		r.sync(1)
		r.Lab.Put(r.Lab.Only("DiagnosticReport").With("status", "corrected")).OK()
		r.sync(1)
		require.Equal(t, "corrected", r.partner.only("DiagnosticReport").Status())
	})
}

func TestWhatIsFetchedIsCheckedAndFollowed(t *testing.T) {
	story := stories(t)
	for _, status := range []int{http.StatusForbidden, http.StatusBadRequest} {
		story("the search for results is answered with "+Itoa(status), byRequest, func(t *testing.T, r *rig) {
			r.partner.on("GET /DiagnosticReport", -1, answers(status, ""))
			_, task := r.Ordered()
			r.sync(1)
			require.Contains(t, r.problem(), "could not be searched for a DiagnosticReport")
			require.Equal(t, "handling=strict", r.partner.Received("GET /DiagnosticReport")[0].Header.Get("Prefer"))
			r.sync(2)
			escalation := r.Clinic.Only(EscalationOf(task))
			r.partner.Misbehave(nil)
			r.sync(1)
			r.Expect(escalation, "completed")
		})
	}
	story("an Observation is corrected under an unchanged report", byRequest, func(t *testing.T, r *rig) {
		request, task := r.Ordered()
		r.sync(1)
		potassium := r.partner.store(Doc{"resourceType": "Observation", "status": "final", "code": Words("Potassium"), "valueString": "4.1"})
		r.partner.store(r.result(r.partner.only("ServiceRequest"), "result", List{RefTo(potassium)}))
		r.sync(1)
		r.Expect(task, "completed")
		r.Clinic.Do(request, "complete")
		r.sync(1)
		require.Empty(t, r.Clinic.Notices(task))
		r.wait(29 * 24 * time.Hour)
		r.sync(1)
		r.partner.change(potassium, "status", "corrected", "valueString", "6.9")
		r.sync(1)
		require.Equal(t, "6.9", r.Clinic.Only("Observation").Text("valueString"))
		require.Len(t, r.Clinic.Search("Task?status=requested"), 1, "the review")
	})
	story("ended work is followed for a bounded time", byTask, func(t *testing.T, r *rig) {
		r.Ordered()
		r.sync(1)
		r.partner.change(r.partner.only("Task"), "status", "rejected")
		r.sync(2)
		require.Empty(t, r.idle)
		r.wait(31 * 24 * time.Hour)
		r.sync(1)
		require.Len(t, r.idle, 1)
	})
	story("a Task is completed with no output", byTask, func(t *testing.T, r *rig) {
		request, task := r.Ordered()
		r.sync(1)
		r.partner.store(r.result(r.partner.change(r.partner.only("Task"), "status", "completed")))
		r.sync(1)
		r.Expect(task, "completed")
		r.Clinic.Only("DiagnosticReport?based-on=" + request.Ref())
		require.Len(t, r.Clinic.Search("Task"), 1, "it is no late result")
		r.Clinic.Do(request, "complete")
		r.sync(1)
		require.Empty(t, r.Clinic.Notices(task))
	})
	story("a supply is searched for by what R4 has", byRequest, func(t *testing.T, r *rig) {
		_, task := r.Place(RequestOf("SupplyRequest", r.Patient))
		r.sync(1)
		delivery := Doc{"resourceType": "SupplyDelivery", "status": "completed"}
		r.partner.store(delivery.With("basedOn", List{Ref("SupplyRequest/another")}))
		r.partner.store(delivery.With("basedOn", List{RefTo(r.partner.only("SupplyRequest"))}))
		r.sync(1)
		r.Expect(task, "completed")
		r.Lab.Only("SupplyDelivery")
		require.Empty(t, r.partner.Received("GET /SupplyDelivery?based-on"))
	})
	story("our Task changes owner, is requested again, and is deleted", byTask, func(t *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		r.partner.change(r.partner.only("Task"), "status", "accepted", "owner", Ref("Organization/another"))
		r.sync(2)
		r.partner.change(r.partner.only("Task"), "status", "requested")
		r.sync(2)
		require.Equal(t, []string{"partner-changed-owner", "partner-requested-again"}, r.Clinic.Notices(task))
		r.partner.resources = nil
		r.sync(3)
		require.Contains(t, r.Clinic.Only(EscalationOf(task)).Text("description"), "no longer has the Task")
	})
	story("our Task comes to be about another patient", byTask, func(t *testing.T, r *rig) {
		r.Patient = r.Clinic.Create(SyntheticPatient().With("identifier", List{Identifier("one")}))
		_, task := r.Ordered()
		r.sync(1)
		r.partner.change(r.partner.only("Task"), "status", "completed", "for", Doc{"identifier": Identifier("two")})
		r.sync(1)
		r.Expect(task, "requested")
		require.Contains(t, r.Clinic.Only(EscalationOf(task)).Text("description"), "another patient")
	})
	story("an amendment comes too late", byTask, func(t *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		r.partner.change(r.partner.only("Task"), "status", "completed")
		r.Clinic.Op(task, "amend", "description", "Fasting").OK()
		r.sync(2)
		require.Equal(t, []string{"change-not-delivered"}, r.Clinic.Notices(task))
	})
}

func TestWorkThatIsTakenUpIsOursAndStaysSo(t *testing.T) {
	story := stories(t)
	for _, criterion := range []string{"owner=Organization/ours", "owner.identifier=urn:test|ours"} {
		story("the placer ignores "+criterion, Doc{"take_up": "Task?" + criterion}, func(t *testing.T, r *rig) {
			r.partner.ignores = []string{"owner"}
			for _, lab := range []string{"theirs", "ours"} {
				r.partner.store(Doc{"resourceType": "Organization", "id": lab, "identifier": List{Identifier(lab)}})
				r.offer("Task", "id", lab, "owner", Ref("Organization/"+lab))
			}
			r.sync(1)
			r.Lab.Do(r.Lab.Only("Task"), "accept")
			r.sync(1)
			require.Equal(t, "requested accepted", r.partner.get("Task/theirs").Status()+" "+r.partner.get("Task/ours").Status())
		})
	}
	story("a Task is given to another owner", takeTasks, func(t *testing.T, r *rig) {
		theirs := r.offer("Task")
		r.sync(1)
		task := r.Lab.Do(r.Lab.Only("Task"), "accept")
		r.sync(1)
		theirs = r.partner.change(theirs, "owner", Ref("Organization/another"))
		r.Lab.Do(task, "start")
		r.sync(2)
		require.Equal(t, []string{"task-taken-away"}, r.Lab.Notices(task))
		r.Lab.Only("Task?code=abort&status=requested")
		require.Equal(t, theirs, r.partner.only("Task"))
	})
	story("a Request is given to another performer", Doc{"take_up": "ServiceRequest?_tag=actionable"}, func(t *testing.T, r *rig) {
		theirs := r.offer("ServiceRequest")
		r.sync(2)
		r.partner.change(theirs, "performer", List{Ref("Organization/another")})
		r.sync(1)
		require.Equal(t, []string{"task-taken-away"}, r.Lab.Notices(r.Lab.Only("Task?code=fulfill")))
	})
	story("a rival claims a Task between two of our reads", takeTasks, func(t *testing.T, r *rig) {
		theirs, reads := r.offer("Task", "owner", nil), 0
		r.partner.on("GET /"+theirs.Ref(), -1, func(w http.ResponseWriter, call *http.Request, proceed http.HandlerFunc) {
			if reads++; reads == 1 {
				proceed(w, call)
				r.partner.change(theirs, "status", "accepted", "owner", Ref("Organization/rival"))
			} else {
				w.WriteHeader(http.StatusNotFound)
			}
		})
		r.sync(3)
		require.Equal(t, "cancelled", r.Lab.Only("Task").Status())
		require.Empty(t, r.problem())
	})
	story("a Task that we rejected is requested again", takeTasks, func(t *testing.T, r *rig) {
		theirs := r.offer("Task", "identifier", List{Identifier("17")})
		r.sync(1)
		r.Lab.Do(r.Lab.Only("Task"), "reject")
		r.partner.on("PUT", 2, answers(http.StatusBadGateway, ""))
		r.sync(3)
		require.Equal(t, "rejected rejected", r.Lab.Only("Task").Status()+" "+r.partner.only("Task").Status())
		r.partner.change(theirs, "status", "requested")
		r.sync(3)
		r.Lab.Do(r.Lab.Only("Task?status=requested"), "accept")
		r.sync(1)
		require.Equal(t, "accepted", r.partner.only("Task").Status())
	})
	story("our own order is found", byRequest, func(t *testing.T, r *rig) {
		r.site.Register(r.Lab, r.partner.URL, byRequest.With("take_up", "ServiceRequest?_tag=actionable", "for", r.Clinic.ID))
		r.partner.on("POST", 1, storesAnd(hangsUp))
		r.Ordered()
		r.sync(3)
		r.Clinic.Only("Task")
		require.Empty(t, r.problem())
	})
	for name, prefix := range map[string]string{"relative": "", "from the root": "/", "on another host": "http://inside.invalid:8080/"} {
		story("the next link is "+name, takeTasks, func(t *testing.T, r *rig) {
			r.partner.pageLink = func(query string) string { return prefix + query }
			for range 3 {
				r.offer("Task")
			}
			r.partner.on("GET /Task?status=requested&skip=1&skip", 1, answers(http.StatusBadGateway, ""))
			r.sync(1)
			require.Len(t, r.Lab.Search("Task"), 2, "the pages that were read count")
			r.sync(1)
			require.Len(t, r.Lab.Search("Task"), 3)
		})
	}
	story("the search is answered with 404", takeTasks, func(t *testing.T, r *rig) {
		r.offer("Task")
		r.partner.on("GET /Task?", 1, answers(http.StatusNotFound, ""))
		r.sync(2)
		r.Lab.Only("Task")
		require.Empty(t, r.Lab.Search("Communication"))
		r.partner.on("GET /Task?status", -1, answers(http.StatusNotFound, ""))
		r.sync(5)
		require.Equal(t, "exchange-failing", r.Lab.Only("Communication").Text("category.coding.code"))
		r.partner.Misbehave(nil)
		r.sync(1)
		r.Lab.Only("Communication?category=exchange-recovered")
	})
}
