package exchange_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAStaleAnswerUndoesNothing(t *testing.T) {
	story := stories(t)
	for name, undated := range map[string]bool{"by its time": false, "by its version alone": true} {
		story("an older result is known "+name, byRequest, func(t *testing.T, r *rig) {
			r.partner.undated = undated
			_, task := r.Ordered()
			r.sync(1)
			report := r.partner.store(r.result(r.partner.only("ServiceRequest"), "conclusion", "Benign"))
			if undated { // Then only a version that has been seen can be known for older.
				r.sync(1)
			}
			r.partner.change(report, "status", "corrected", "conclusion", "Malignant")
			r.sync(1)

			r.partner.on("GET /DiagnosticReport?", -1, r.partner.answersStale)
			r.sync(1)
			require.Equal(t, "Malignant", r.Clinic.Only("DiagnosticReport").Text("conclusion"))
			require.Empty(t, r.problem(), "a read makes up for an index that lags")

			r.partner.on("GET /DiagnosticReport", -1, r.partner.answersStale)
			r.sync(3)
			require.Equal(t, "Malignant", r.Clinic.Only("DiagnosticReport").Text("conclusion"))
			require.Contains(t, r.Clinic.Only(EscalationOf(task)).Text("description"), "older version")

			r.partner.Misbehave(nil)
			r.partner.store(report)
			r.sync(1)
			require.Equal(t, "Benign", r.Clinic.Only("DiagnosticReport").Text("conclusion"), "a new version may say what an old one did")
			require.Empty(t, r.problem())
		})
	}
	story("a placer's older Request", reportsResults, func(t *testing.T, r *rig) {
		theirs := r.offer("ServiceRequest")
		r.sync(2)
		r.partner.change(theirs, "priority", "stat")
		r.sync(1)
		r.partner.on("GET", -1, r.partner.answersStale)
		r.sync(1)
		require.Equal(t, "stat", r.Lab.Only("ServiceRequest").Text("priority"))
	})
}

func TestResultsAreLookedForBesideATasksOutputs(t *testing.T) {
	story := stories(t)
	completed := func(r *rig) (task, theirs Doc) {
		_, task = r.Ordered()
		r.sync(1)
		theirs = r.partner.only("Task")
		r.partner.change(theirs, "status", "completed", "output", List{Attached(r.partner.store(r.result(theirs)))})
		r.sync(1)
		r.Expect(task, "completed")
		return task, theirs
	}
	story("a further result, and its withdrawal", byTask, func(t *testing.T, r *rig) {
		task, theirs := completed(r)
		further := r.partner.store(r.result(theirs, "conclusion", "Addendum"))
		r.sync(1)
		require.Len(t, r.Clinic.Search("DiagnosticReport"), 2)
		r.partner.change(further, "status", "entered-in-error", "basedOn", nil)
		r.sync(1)
		r.Clinic.Only("DiagnosticReport?status=entered-in-error")
		require.NotEmpty(t, r.Clinic.Search(ReviewOf(task)))
	})
	story("a refused search holds up no output", byTask, func(t *testing.T, r *rig) {
		r.partner.on("GET /DiagnosticReport?", -1, answers(http.StatusForbidden, ""))
		completed(r)
		r.Clinic.Only("DiagnosticReport")
		require.Contains(t, r.problem(), "could not be searched")
	})
}

func TestATaskThatIsPointedAtAnotherRequestIsStopped(t *testing.T) {
	story := stories(t)
	for _, element := range []string{"focus", "basedOn"} {
		story("by "+element, takeTasks, func(t *testing.T, r *rig) {
			naming := func(request Doc) []any {
				return []any{"focus", nil, element, Either[any](element == "focus", RefTo(request), List{RefTo(request)})}
			}
			theirs := r.offer("Task")
			first := r.partner.only("ServiceRequest")
			r.partner.change(theirs, naming(first)...)
			r.sync(2)
			task := r.Lab.Only("Task")
			require.Empty(t, r.Lab.Notices(task))

			second := r.partner.store(first.With("id", nil, "code", Words("Sodium")))
			theirs = r.partner.change(theirs, naming(second)...)
			r.sync(3)
			require.Contains(t, r.Lab.Notices(task), "task-request-changed")
			r.Expect(task, "cancelled")
			require.Equal(t, theirs, r.partner.only("Task"))
			again := r.Lab.Only("Task?status=requested")
			require.Equal(t, "Sodium", r.Lab.Get(again.Text(element+".reference")).OK().Text("code.text"))
		})
	}
}

func TestAChangeAfterAnUnansweredMessageIsAnUpdate(t *testing.T) {
	story := stories(t)
	for name, tc := range map[string]struct {
		change func(r *rig, request Doc)
		events string
	}{
		"none":           {func(*rig, Doc) {}, "new-order,new-order"},
		"a cancellation": {func(r *rig, request Doc) { r.Clinic.Do(request, "revoke") }, "new-order,order-update"},
		"an amendment": {
			func(r *rig, request Doc) { r.Clinic.Put(request.With("priority", "stat")).OK() }, "new-order,new-order,order-update",
		},
	} {
		story(name, Doc{"send": "message"}, func(t *testing.T, r *rig) {
			r.partner.on("POST", 1, storesAnd(answers(http.StatusGatewayTimeout, "")))
			request, _ := r.Ordered()
			r.sync(1)
			tc.change(r, request)
			r.sync(2)
			var headers []Doc
			ids := map[string]bool{}
			for _, message := range r.partner.messages {
				if header := message.Resources()[0]; header.Text("eventCoding.code") != "order-notice" {
					headers, ids[header.Text("id")] = append(headers, header), true
				}
			}
			require.Equal(t, tc.events, BundleOf(headers).Text("entry.eventCoding.code"))
			require.Len(t, ids, Either(name == "none", 1, len(headers)), "only the same message has the same id")
		})
	}
}

func TestAFailureThatCannotBeShownOnItsOrderIsLogged(t *testing.T) {
	r := newRig(t, handRunSite(t), byTask)
	core, logged := observer.New(zap.WarnLevel)
	r.service.Log = zap.New(core)
	r.partner.on("POST", -1, answers(http.StatusTooManyRequests, ""))
	r.Ordered()
	_, err := r.site.pool.Exec(context.Background(), `ALTER TABLE orders ADD CHECK (false) NOT VALID`)
	require.NoError(t, err)
	r.sync(3)
	require.Equal(t, 1, logged.FilterMessage("a channel's orders could not be brought up to date").Len())
}
