package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// A way is how a party takes an action: by operation, or by plain REST.
type way struct {
	name string
	// act takes an action that leads to a status.
	act func(p *party, resource doc, action, status, reason string) doc
	// askToCancel raises a Cancellation Request Task.
	askToCancel func(p *party, task doc) doc
}

var ways = []way{{
	name: "operation",
	act: func(p *party, resource doc, action, _, reason string) doc {
		p.t.Helper()
		if reason == "" {
			return p.op(resource, action).ok()
		}
		return p.op(resource, action, "reason", reason).ok()
	},
	askToCancel: func(p *party, task doc) doc { return p.op(task, "request-cancel").is(http.StatusCreated) },
}, {
	name: "REST",
	act: func(p *party, resource doc, _, status, reason string) doc {
		p.t.Helper()
		if resource = p.read(resource).with("status", status); reason != "" && resource.text("resourceType") == "Task" {
			resource["statusReason"] = words(reason)
		}
		return p.put(resource).ok()
	},
	askToCancel: func(p *party, task doc) doc { return p.create(taskFor(task, "abort", nil)) },
}}

func eachWay(t *testing.T, story func(t *testing.T, s *scene, w way)) {
	t.Helper()
	t.Parallel()
	for _, w := range ways {
		t.Run(w.name, func(t *testing.T) { story(t, newScene(t), w) })
	}
}

// state is a block of resource states in the guide: the values at some paths of a resource.
func (s *scene) state(resource doc, pairs ...string) {
	s.t.Helper()
	now := s.clinic.read(resource)
	for i := 0; i < len(pairs); i += 2 {
		require.Equal(s.t, pairs[i+1], now.text(pairs[i]), "%s of %s", pairs[i], resource.ref())
	}
}

func (s *scene) coordinationIs(task doc, status string, request doc) {
	s.t.Helper()
	s.state(task, "status", status, "code.coding.code", "fulfill", "intent", "order", "focus.reference", request.ref(), "owner.reference", s.lab.org())
}

func TestThePlacerCancelsBeforeWorkBegins(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		request, task := s.ordered("accept")
		require.Equal(t, "Ordered twice", w.act(s.clinic, task, "cancel", "cancelled", "Ordered twice").text("statusReason.text"))
		s.expect(request, "active")
		s.lab.op(task, "start").refused(http.StatusConflict, "cancelled")
		w.act(s.clinic, request, "revoke", "revoked", "")

		s.state(request, "status", "revoked")
		s.coordinationIs(task, "cancelled", request)
		require.Equal(t, "revoked", s.lab.read(request).status())
	})
}

func TestAskingToCancelUnstartedWorkCancelsItAtOnce(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered("accept")
	require.Equal(t, "cancelled", s.clinic.op(task, "request-cancel").ok().status())
	_, task = s.ordered()
	ask := s.clinic.create(taskFor(task, "abort", s.lab))
	s.expect(task, "cancelled", ask, "completed")
}

func TestOnceWorkHasBegunThePlacerMustAsk(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		request, task := s.ordered("accept", "start")
		s.clinic.op(task, "cancel").refused(http.StatusConflict, "$request-cancel")
		s.clinic.put(task.with("status", "cancelled")).refused(http.StatusConflict, "$request-cancel")

		ask := w.askToCancel(s.clinic, task)
		s.state(ask, "status", "requested", "code.coding.system", systemTaskCode, "code.coding.code", "abort", "focus.reference", task.ref())
		s.expect(task, "in-progress")
		require.Equal(t, ask.ref(), s.lab.only("Task?code=abort&status=requested&owner="+s.lab.org()).ref())
		s.clinic.op(task, "request-cancel", "reason", "Again").refused(http.StatusConflict, ask.ref())
		s.clinic.op(ask, "accept").refused(http.StatusForbidden)

		w.act(s.lab, task, "hold", "on-hold", "")
		w.act(s.lab, ask, "accept", "accepted", "")
		s.expect(ask, "accepted", task, "cancelled", request, "active")
		require.Equal(t, strings.Fields("accept start request-cancel hold accept"), signals(s.history(request)))
	})
}

func TestTheFulfillerRefusesToCancelAndWorkGoesOn(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		_, task := s.ordered("accept", "start")
		ask := w.askToCancel(s.clinic, task)
		w.act(s.lab, ask, "reject", "rejected", "The sample is in the analyser")
		s.state(ask, "status", "rejected", "statusReason.text", "The sample is in the analyser")
		s.expect(task, "in-progress")

		again := w.askToCancel(s.clinic, task)
		require.NotEqual(t, ask.ref(), again.ref())
		w.act(s.lab, again, "complete", "completed", "")
		s.expect(task, "cancelled")
	})
}

func TestCompletionOvertakesACancellationRequest(t *testing.T) {
	eachWay(t, func(_ *testing.T, s *scene, w way) {
		_, task := s.ordered("accept", "start")
		ask := w.askToCancel(s.clinic, task)
		w.act(s.lab, task, "complete", "completed", "")
		s.state(ask, "status", "rejected", "statusReason.text", "the work ended first")
		s.lab.op(ask, "accept").refused(http.StatusConflict)
	})
}

func TestThePlacerWithdrawsItsCancellationRequest(t *testing.T) {
	eachWay(t, func(_ *testing.T, s *scene, w way) {
		_, task := s.ordered("accept", "start")
		ask := w.askToCancel(s.clinic, task)
		w.act(s.clinic, ask, "cancel", "cancelled", "")
		s.expect(ask, "cancelled", task, "in-progress")
	})
}

func TestAStandingInstructionAcceptsACancellationAtOnce(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		s.lab = s.party("lab", "accept_cancellations", true)
		_, task := s.ordered("accept", "start")
		ask := w.askToCancel(s.clinic, task)
		require.Equal(t, "accepted", ask.status())
		s.expect(task, "cancelled")
		answer := s.clinic.only("Provenance?activity=accept&target=" + ask.ref())
		require.Equal(t, "Orderloop server for "+s.lab.org(), answer.text("agent.who.display")+" for "+answer.text("agent.onBehalfOf.reference"))
	})
}

func TestRevokingCancelsUnstartedWorkAndAsksAboutTheRest(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		request, started := s.ordered("accept", "start")
		waiting := s.clinic.create(taskFor(request, "fulfill", s.party("second-lab")))
		w.act(s.clinic, request, "revoke", "revoked", "")
		s.expect(request, "revoked", waiting, "cancelled", started, "in-progress")

		ask := s.lab.only("Task?code=abort&focus=" + started.ref())
		s.clinic.op(ask, "cancel").refused(http.StatusConflict, "answer is still needed")
		w.act(s.lab, ask, "accept", "accepted", "")
		s.state(request, "status", "revoked")
		s.coordinationIs(started, "cancelled", request)
		s.clinic.put(request.with("status", "active")).refused(http.StatusConflict, "revoked")
		keepForReplay(t, "revoked", finishedHistory(t, s, request))
	})
}

func TestTheReasonForRevokingReachesTheFulfiller(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered()
	s.clinic.op(request, "revoke", "reason", "The patient has moved").ok()
	require.Equal(t, "the request was revoked: The patient has moved", s.lab.read(task).text("statusReason.text"))
}

func TestSuspendingARequestBlocksAndPausesWork(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		request, task := s.ordered("accept")
		w.act(s.clinic, request, "suspend", "on-hold", "")
		s.lab.op(task, "start").refused(http.StatusConflict, "suspended")
		w.act(s.clinic, request, "resume", "active", "")
		s.lab.do(task, "start")

		w.act(s.clinic, request, "suspend", "on-hold", "")
		w.act(s.lab, s.lab.only("Task?code=suspend&status=requested"), "accept", "accepted", "")
		s.expect(task, "on-hold")
		s.lab.op(task, "resume").refused(http.StatusConflict, "still suspended")
		w.act(s.clinic, request, "resume", "active", "")
		w.act(s.lab, s.lab.only("Task?code=resume&status=requested"), "accept", "accepted", "")
		s.expect(task, "in-progress")

		w.act(s.clinic, request, "suspend", "on-hold", "")
		w.act(s.clinic, request, "resume", "active", "")
		require.Empty(t, s.lab.search("Task?status=requested"), "resuming withdraws a suspension that was not answered")
	})
}

func TestEnteredInError(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		request, _ := s.ordered("accept", "start")
		w.act(s.clinic, request, "entered-in-error", "entered-in-error", "")
		require.Equal(t, "the request was entered in error", s.lab.only("Task?code=abort").text("reasonCode.text"))

		_, task := s.ordered("accept", "start")
		s.lab.op(task, "entered-in-error").refused(http.StatusForbidden, "creator")
		w.act(s.clinic, task, "entered-in-error", "entered-in-error", "")
		require.Equal(t, []string{"task-entered-in-error"}, s.lab.notices(task))
	})
}

func TestTheFulfillerDeclinesWithOrWithoutAReason(t *testing.T) {
	eachWay(t, func(_ *testing.T, s *scene, w way) {
		for _, reason := range []string{"", "We do not offer this test"} {
			request, task := s.ordered()
			w.act(s.lab, task, "reject", "rejected", reason)
			s.state(request, "status", "active", "intent", "order")
			s.coordinationIs(task, "rejected", request)
			s.state(task, "statusReason.text", reason)
		}
	})
}

func TestTheFulfillerFailsAfterAcceptingAndThePlacerAsksAnother(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		request, task := s.ordered("accept")
		w.act(s.lab, task, "fail", "failed", "The specimen was dropped")
		s.state(request, "status", "active", "intent", "order")
		s.coordinationIs(task, "failed", request)

		other := s.party("other-lab")
		if w.name == "REST" {
			s.clinic.create(taskFor(request, "fulfill", other))
		} else {
			s.clinic.post("$fulfill", params("request", refTo(request), "performer", ref(other.org()))).is(http.StatusCreated)
		}
		further := other.only("Task?focus=" + request.ref())
		require.Equal(t, "completed", other.do(further, "accept", "start", "complete").status())
	})
}

func TestTheFulfillerProposesThatNobodyShouldDoTheWork(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		for answer, want := range map[string]string{"accept": "revoked", "reject": "active"} {
			request, task := s.ordered("reject")
			proposal := s.lab.create(taskFor(request, "abort", nil).with("intent", "proposal", "reasonCode", words("Contraindicated")))
			s.state(request, "status", "active", "intent", "order")
			s.state(task, "status", "rejected", "focus.reference", request.ref())
			s.state(proposal, "status", "requested", "code.coding.code", "abort", "intent", "proposal", "focus.reference", request.ref())
			require.Equal(t, proposal.ref(), s.clinic.only("Task?status=requested&owner="+s.clinic.org()).ref())

			s.lab.op(proposal, "accept").refused(http.StatusForbidden)
			w.act(s.clinic, proposal, answer, answer+"ed", "")
			s.expect(request, want)
			s.party("stranger").post("Task", taskFor(request, "abort", nil)).refused(http.StatusUnprocessableEntity, "Task.focus")
		}
	})
}

func TestAResultThatArrivesAfterCancellationIsKeptAndThePlacerIsTold(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	s.clinic.do(request, "revoke")
	finishedHistory(t, s, request)
	s.lab.op(task, "complete", "output", s.report()).refused(http.StatusConflict, "$progress")
	s.lab.op(task, "progress", "businessStatus", "Done anyway").refused(http.StatusConflict, "late or corrected outputs")

	task = s.lab.op(task, "progress", "output", s.report()).ok()
	require.Equal(t, "cancelled", task.status())
	s.clinic.get(task.text("output.valueReference.reference")).ok()
	require.Equal(t, []string{"late-output"}, s.clinic.notices(task))
	require.Equal(t, []string{"progress"}, signals(finishedHistory(t, s, request)), "a late result starts a new run")

	unattached := s.lab.create(s.report("basedOn", list{refTo(request)}))
	s.clinic.read(unattached)
	require.Len(t, s.clinic.notices(task), 2)
}

func TestAFulfillerThatSkipsStepsHasThemRecordedAndIsAlwaysAsked(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		s.lab = s.party("lab", "skip_steps", true)
		_, task := s.ordered()
		w.act(s.lab, task, "complete", "completed", "")
		require.Equal(t, "requested accepted in-progress completed", s.clinic.statuses(task))
		require.Equal(t, "implied by a later step", s.clinic.only("Provenance?activity=start&target="+task.ref()).text("reason.text"))

		request, task := s.ordered()
		s.clinic.op(task, "cancel").refused(http.StatusConflict, "$request-cancel")
		next := s.party("next-lab")
		s.clinic.op(task, "reassign", "performer", ref(next.org())).ok()
		require.Empty(t, next.search("Task"), "the next offer waits for the answer")
		w.act(s.lab, s.lab.only("Task?code=abort"), "accept", "accepted", "")
		require.Equal(t, request.ref(), next.only("Task?status=requested").text("focus.reference"))
	})
}
