package exchange_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

var reportsResults = Doc{"take_up": "ServiceRequest?_tag=actionable", "report": "result"}

// later lets an hour pass, and runs the channels.
func (r *rig) later() {
	r.t.Helper()
	r.wait(time.Hour)
	r.sync(2)
}

// reported has the laboratory take up an order and complete it with a result.
func (r *rig) reported() (task Doc) {
	r.offer("ServiceRequest")
	r.sync(1)
	task = r.Lab.Do(r.Lab.Only("Task"), "accept", "start")
	r.Lab.Op(task, "complete", "output", r.result(task)).OK()
	r.sync(1)
	return task
}

func statuses(resources []Doc) string { return BundleOf(resources).Text("entry.status") }

func TestACopyThatNobodyWantsIsFoundAndWithdrawn(t *testing.T) {
	story := stories(t)
	for name, tc := range map[string]struct {
		settings          Doc
		call, kind, ended string
	}{
		"a Request":        {byRequest, "POST", "ServiceRequest", "revoked"},
		"a Request by PUT": {byRequest.With("create", "put"), "PUT", "ServiceRequest", "revoked"},
		"$fulfill":         {Doc{"send": "operation"}, "POST", "ServiceRequest", "revoked"},
		"a Task":           {byTask, "POST", "Task", "cancelled"},
		"with no polling":  {byTask.With("poll", "never"), "POST", "Task", "cancelled"},
	} {
		story("it lands after its cancellation: "+name, tc.settings, func(t *testing.T, r *rig) {
			land := r.partner.holdsCall(tc.call)
			request, task := r.Ordered()
			r.sync(1)
			r.Clinic.Do(request, "revoke")
			r.later()
			r.Expect(task, "cancelled")
			r.later()
			land()
			r.later()
			require.Equal(t, tc.ended, r.partner.only(tc.kind).Status())
			require.Contains(t, r.Clinic.Notices(task), "partner-received-late")
			require.Empty(t, r.problem())
		})
	}
	story("a lost call is looked for only until follow_for", byTask, func(t *testing.T, r *rig) {
		r.partner.holdsCall("POST")
		request, _ := r.Ordered()
		r.sync(1)
		r.Clinic.Do(request, "revoke")
		r.later()
		require.Empty(t, r.idle)
		r.wait(r.service.FollowFor)
		r.sync(1)
		require.Len(t, r.idle, 1)
	})
	story("a cancellation lands after it was withdrawn", byTask, func(t *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		land := r.partner.holdsCall("POST")
		r.Clinic.Op(task, "request-cancel").Is(http.StatusCreated)
		r.sync(1)
		r.Clinic.Put(r.Clinic.Only("Task?code=abort").With("status", "cancelled")).OK()
		r.later()
		land()
		r.later()
		require.Equal(t, "requested,cancelled", statuses(r.partner.all("Task")))
		require.Contains(t, r.Clinic.Notices(task), "partner-received-late")
	})
	story("it lands after it was sent again", byRequest, func(t *testing.T, r *rig) {
		land := r.partner.holdsCall("POST")
		_, task := r.Ordered()
		r.sync(1)
		r.later()
		r.later()
		land()
		r.later()
		require.Equal(t, "active,revoked", statuses(r.partner.all("ServiceRequest")))
		require.Equal(t, []string{"partner-holds-duplicate"}, r.Clinic.Notices(task))
	})
	for kind, want := range map[string]string{"Task": "cancelled,requested", "ServiceRequest": "revoked,active"} {
		story("a "+kind+" is stored twice", Either(kind == "Task", byTask, byRequest), func(t *testing.T, r *rig) {
			r.partner.on("POST", 1, storesTwice)
			_, task := r.Ordered()
			r.sync(1)
			require.Equal(t, want, statuses(r.partner.all(kind)))
			r.later()
			require.Equal(t, []string{"partner-holds-duplicate"}, r.Clinic.Notices(task))
			r.Expect(task, "requested")
		})
	}
	story("work has begun on the second copy", byTask, func(t *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		r.partner.store(r.partner.only("Task").With("id", nil, "status", "in-progress"))
		r.later()
		r.later()
		require.Equal(t, "requested,in-progress", statuses(r.partner.all("Task")))
		require.Equal(t, []string{"partner-holds-duplicate"}, r.Clinic.Notices(task))
	})
	story("a filler order with our identifier is no second copy", byRequest, func(t *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		ours := r.partner.only("ServiceRequest")
		r.partner.store(ours.With("id", nil, "intent", "filler-order"))
		r.partner.store(ours.With("id", nil, "basedOn", List{RefTo(ours)}))
		r.later()
		require.Equal(t, "active,active,active", statuses(r.partner.all("ServiceRequest")))
		require.Empty(t, r.Clinic.Notices(task))
	})
	story("a search finds the filler order, and not our copy", byRequest, func(t *testing.T, r *rig) {
		_, task := r.Ordered()
		r.sync(1)
		ours := r.partner.only("ServiceRequest")
		r.partner.store(ours.With("id", nil, "intent", "filler-order"))
		r.partner.change(ours, "identifier", nil)
		r.later()
		require.Equal(t, "active,active", statuses(r.partner.all("ServiceRequest")))
		require.Empty(t, r.Clinic.Notices(task))
	})
	story("a result is stored twice", reportsResults, func(t *testing.T, r *rig) {
		r.partner.on("POST", 1, storesTwice)
		require.Contains(t, r.Lab.Notices(r.reported()), "partner-holds-duplicate")
		require.Equal(t, "final,final", statuses(r.partner.all("DiagnosticReport")))
	})
}

func TestACopyGoesOnSayingWhatWasSent(t *testing.T) {
	story := stories(t)
	potassium := Doc{"coding": List{Doc{"system": "http://loinc.org", "code": "2823-3", "display": "Potassium"}}, "text": "K"}
	for name, value := range map[string]any{"status": "draft", "priority": "routine", "code": Coded("http://loinc.org", "2951-2")} {
		for _, kind := range []string{"Task", "ServiceRequest"} {
			story("a "+kind+" is stored with another "+name, Either(kind == "Task", byTask, byRequest), func(t *testing.T, r *rig) {
				r.partner.on("POST", 1, r.partner.storesAltered(name, value))
				_, task := r.Place(r.Request("priority", "stat", "code", potassium))
				r.sync(3)
				require.Equal(t, Parse(t, r.partner.Received("POST")[0].Body)[name], r.partner.only(kind)[name])
				require.Equal(t, []string{"partner-copy-restored"}, r.Clinic.Notices(task))
			})
		}
	}
	story("a copy is stored in the partner's own way", byRequest, func(t *testing.T, r *rig) {
		own := Doc{"coding": List{Doc{"system": "urn:test", "code": "K"}, Doc{"system": "http://loinc.org", "code": "2823-3"}}}
		r.partner.on("POST", 1, r.partner.storesAltered("code", own, "priority", nil))
		_, task := r.Place(r.Request("priority", "routine", "code", potassium, "note", List{Words("Fasting")}))
		r.sync(2)
		require.Empty(t, r.partner.Received("PUT"))
		require.Empty(t, r.Clinic.Notices(task))
	})
	for name, answer := range map[string]fault{"refuses": answers(http.StatusUnprocessableEntity, ""), "ignores": answersUnchanged} {
		story("the partner "+name+" our putting it right", byRequest, func(t *testing.T, r *rig) {
			r.partner.Misbehave(func(w http.ResponseWriter, call *http.Request, proceed http.HandlerFunc) {
				if call.Method == http.MethodGet {
					proceed(w, call)
				} else {
					Either(call.Method == http.MethodPut, answer, r.partner.storesAltered("priority", nil))(w, call, proceed)
				}
			})
			_, task := r.Place(r.Request("priority", "stat"))
			r.sync(3)
			require.Len(t, r.partner.Received("PUT"), 1)
			require.Contains(t, r.Clinic.Only("Communication?category=partner-copy-differs").Text("payload.contentString"), ": priority.")
			r.partner.store(r.result(r.partner.only("ServiceRequest")))
			r.sync(1)
			r.Expect(task, "completed")
		})
	}
	story("what the fulfiller changes later is told and left", byRequest, func(t *testing.T, r *rig) {
		_, task := r.Place(r.Request("priority", "stat"))
		r.sync(1)
		r.partner.change(r.partner.only("ServiceRequest"), "priority", "urgent", "status", "on-hold")
		r.sync(3)
		require.Empty(t, r.partner.Received("PUT"))
		require.Equal(t, []string{"partner-copy-differs"}, r.Clinic.Notices(task))
	})
	for _, withTask := range []bool{false, true} {
		story("an older copy is saved over a revocation"+Either(withTask, ", beside a Task", ""), byRequest, func(t *testing.T, r *rig) {
			request, task := r.Ordered()
			r.sync(1)
			older := r.partner.only("ServiceRequest")
			if withTask {
				r.partner.store(TaskFor(older, "fulfill", r.Lab))
			}
			r.Clinic.Do(request, "revoke")
			r.sync(2)
			r.partner.store(older)
			r.sync(1)
			require.Equal(t, "revoked", r.partner.only("ServiceRequest").Status())
			require.Contains(t, r.Clinic.Notices(task), "partner-copy-restored")
		})
	}
	for name, change := range map[string][]any{"priority": {"priority", "stat"}, "patientInstruction": {"patientInstruction", nil}} {
		story("an older copy is saved over an amended "+name+", again and again", byRequest, func(t *testing.T, r *rig) {
			request, task := r.Place(r.Request("patientInstruction", "Fast"))
			r.sync(1)
			older := r.partner.only("ServiceRequest")
			amended := r.Clinic.Put(request.With(change...)).OK()
			r.sync(1)
			for i := range 5 {
				r.partner.store(older)
				r.sync(1)
				require.Equal(t, Either(i < 3, amended, older)[name], r.partner.only("ServiceRequest")[name])
			}
			require.Equal(t, []string{restored, restored, restored, "partner-copy-differs"}, r.Clinic.Notices(task))
		})
	}
	story("an amendment that failed is taken back", byRequest, func(t *testing.T, r *rig) {
		request, task := r.Place(r.Request("priority", "urgent"))
		r.sync(1)
		land := r.partner.holdsCall("PUT")
		r.Clinic.Put(request.With("priority", "stat")).OK()
		r.sync(1)
		land()
		r.Clinic.Put(r.Clinic.Read(request).With("priority", "urgent")).OK()
		r.sync(2)
		require.Equal(t, "urgent", r.partner.only("ServiceRequest").Text("priority"))
		require.Empty(t, r.Clinic.Notices(task))
	})
	story("an older Task is saved over an amendment", byTask, func(t *testing.T, r *rig) {
		request, task := r.Ordered()
		r.sync(1)
		older := r.partner.only("Task")
		r.Clinic.Put(request.With("patientInstruction", "Fast")).OK()
		r.Clinic.Op(task, "amend", "description", "Before noon").OK()
		r.sync(1)
		amended := r.partner.only("Task")
		r.partner.store(older)
		r.sync(2)
		require.Equal(t, amended.With("meta", nil), r.partner.only("Task").With("meta", nil))
		require.Equal(t, []string{"partner-copy-restored"}, r.Clinic.Notices(task))
	})
	for _, seen := range []bool{true, false} {
		story("an older Task is saved over a cancellation"+Either(seen, "", " between two reads"), byTask, func(t *testing.T, r *rig) {
			request, task := r.Ordered()
			r.sync(1)
			older := r.partner.only("Task")
			r.Clinic.Do(request, "revoke")
			r.sync(1)
			r.partner.change(r.partner.all("Task")[1], "status", "accepted")
			r.partner.change(older, "status", Either(seen, "cancelled", "requested"))
			r.sync(1)
			r.Expect(task, "cancelled")
			r.partner.store(older)
			r.later()
			require.Equal(t, Either(seen, "cancelled", "requested"), r.partner.get(older.Ref()).Status())
			require.Contains(t, r.Clinic.Notices(task), Either(seen, "partner-copy-restored", "partner-copy-differs"))
		})
	}
	story("a result is stored with another status", reportsResults, func(t *testing.T, r *rig) {
		r.partner.on("POST", 1, r.partner.storesAltered("status", "preliminary"))
		require.Contains(t, r.Lab.Notices(r.reported()), "partner-copy-restored")
		require.Equal(t, "final", r.partner.only("DiagnosticReport").Status())
	})
	story("an older result is saved over its correction", reportsResults, func(t *testing.T, r *rig) {
		task := r.reported()
		older := r.partner.only("DiagnosticReport")
		r.partner.change(r.partner.only("ServiceRequest"), "status", "completed")
		r.Lab.Put(r.Lab.Only("DiagnosticReport").With("status", "corrected", "conclusion", "Malignant")).OK()
		r.later()
		r.later()
		r.partner.store(older)
		r.later()
		require.Equal(t, "Malignant", r.partner.only("DiagnosticReport").Text("conclusion"))
		require.Contains(t, r.Lab.Notices(task), "partner-copy-restored")
	})
	story("an amendment keeps what the partner has added", byRequest, func(t *testing.T, r *rig) {
		request, task := r.Place(r.Request("note", List{Words("Fasting")}))
		r.sync(1)
		notes := List{Words("Fasting"), Words("Haemolysed")}
		r.partner.change(r.partner.only("ServiceRequest"), "note", notes, "specimen", List{Ref("Specimen/1")})
		for _, step := range []struct {
			change []any
			notes  string
		}{
			{[]any{"priority", "stat"}, "Fasting,Haemolysed"},
			{[]any{"note", List{Words("Not fasting")}}, "Not fasting,Haemolysed"},
			{[]any{"note", nil}, "Haemolysed"},
		} {
			r.Clinic.Put(r.Clinic.Read(request).With(step.change...)).OK()
			r.sync(2)
			theirs := r.partner.only("ServiceRequest")
			require.Equal(t, step.notes, theirs.Text("note.text"))
			require.Equal(t, "stat Specimen/1", theirs.Text("priority")+" "+theirs.Text("specimen.reference"))
		}
		require.Empty(t, r.Clinic.Notices(task))
		require.Empty(t, r.problem())
	})
	story("an amendment of a contained resource", byRequest, func(t *testing.T, r *rig) {
		held := func(kind string) List { return List{Doc{"resourceType": "Specimen", "id": "s", "type": Words(kind)}} }
		request, _ := r.Place(r.Request("contained", held("Serum"), "specimen", List{Ref("#s")}))
		r.sync(1)
		r.Clinic.Put(request.With("contained", held("Plasma"))).OK()
		r.sync(1)
		require.Equal(t, "Plasma", r.partner.only("ServiceRequest").Text("contained.type.text"))
	})
}
