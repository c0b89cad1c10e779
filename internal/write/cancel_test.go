package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestThePlacerCancelsBeforeWorkBegins(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		request, task := s.Ordered("accept")
		require.Equal(t, "Ordered twice", w.Act(s.Clinic, task, "cancel", "cancelled", "Ordered twice").Text("statusReason.text"))
		s.Expect(request, "active")
		s.Lab.Op(task, "start").Refused(http.StatusConflict, "cancelled")
		w.Act(s.Clinic, request, "revoke", "revoked", "")

		s.State(request, "status", "revoked")
		s.CoordinationIs(task, "cancelled", request)
		require.Equal(t, "revoked", s.Lab.Read(request).Status())
	})
}

func TestAskingToCancelUnstartedWorkCancelsItAtOnce(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept")
	require.Equal(t, "cancelled", s.Clinic.Op(task, "request-cancel").OK().Status())
	_, task = s.Ordered()
	ask := s.Clinic.Create(TaskFor(task, "abort", s.Lab))
	s.Expect(task, "cancelled", ask, "completed")
}

func TestTheFulfillerRefusesToCancelAndWorkGoesOn(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		_, task := s.Ordered("accept", "start")
		ask := w.RequestCancel(s.Clinic, task)
		w.Act(s.Lab, ask, "reject", "rejected", "The sample is in the analyser")
		s.State(ask, "status", "rejected", "statusReason.text", "The sample is in the analyser")
		s.Expect(task, "in-progress")

		again := w.RequestCancel(s.Clinic, task)
		require.NotEqual(t, ask.Ref(), again.Ref())
		w.Act(s.Lab, again, "complete", "completed", "")
		s.Expect(task, "cancelled")
	})
}

func TestCompletionOvertakesACancellationRequest(t *testing.T) {
	EachWay(t, NewScene, func(_ *testing.T, s *Scene, w Way) {
		_, task := s.Ordered("accept", "start")
		ask := w.RequestCancel(s.Clinic, task)
		w.Act(s.Lab, task, "complete", "completed", "")
		s.State(ask, "status", "rejected", "statusReason.text", "the work ended first")
		s.Lab.Op(ask, "accept").Refused(http.StatusConflict)
	})
}

func TestThePlacerWithdrawsItsCancellationRequest(t *testing.T) {
	EachWay(t, NewScene, func(_ *testing.T, s *Scene, w Way) {
		_, task := s.Ordered("accept", "start")
		ask := w.RequestCancel(s.Clinic, task)
		w.Act(s.Clinic, ask, "cancel", "cancelled", "")
		s.Expect(ask, "cancelled", task, "in-progress")
	})
}

func TestAStandingInstructionAcceptsACancellationAtOnce(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		s.Lab = s.Party("lab", "accept_cancellations", true)
		_, task := s.Ordered("accept", "start")
		ask := w.RequestCancel(s.Clinic, task)
		require.Equal(t, "accepted", ask.Status())
		s.Expect(task, "cancelled")
		answer := s.Clinic.Only("Provenance?activity=accept&target=" + ask.Ref())
		require.Equal(t, "Orderloop server for "+s.Lab.Org(), answer.Text("agent.who.display")+" for "+answer.Text("agent.onBehalfOf.reference"))
	})
}

func TestTheReasonForRevokingReachesTheFulfiller(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered()
	s.Clinic.Op(request, "revoke", "reason", "The patient has moved").OK()
	require.Equal(t, "the request was revoked: The patient has moved", s.Lab.Read(task).Text("statusReason.text"))
}

func TestSuspendingARequestBlocksAndPausesWork(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		request, task := s.Ordered("accept")
		w.Act(s.Clinic, request, "suspend", "on-hold", "")
		s.Lab.Op(task, "start").Refused(http.StatusConflict, "suspended")
		w.Act(s.Clinic, request, "resume", "active", "")
		s.Lab.Do(task, "start")

		w.Act(s.Clinic, request, "suspend", "on-hold", "")
		w.Act(s.Lab, s.Lab.Only("Task?code=suspend&status=requested"), "accept", "accepted", "")
		s.Expect(task, "on-hold")
		s.Lab.Op(task, "resume").Refused(http.StatusConflict, "still suspended")
		w.Act(s.Clinic, request, "resume", "active", "")
		w.Act(s.Lab, s.Lab.Only("Task?code=resume&status=requested"), "accept", "accepted", "")
		s.Expect(task, "in-progress")

		w.Act(s.Clinic, request, "suspend", "on-hold", "")
		w.Act(s.Clinic, request, "resume", "active", "")
		require.Empty(t, s.Lab.Search("Task?status=requested"), "resuming withdraws a suspension that was not answered")
	})
}

func TestEnteredInError(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		request, _ := s.Ordered("accept", "start")
		w.Act(s.Clinic, request, "entered-in-error", "entered-in-error", "")
		require.Equal(t, "the request was entered in error", s.Lab.Only("Task?code=abort").Text("reasonCode.text"))

		_, task := s.Ordered("accept", "start")
		s.Lab.Op(task, "entered-in-error").Refused(http.StatusForbidden, "creator")
		w.Act(s.Clinic, task, "entered-in-error", "entered-in-error", "")
		require.Equal(t, []string{"task-entered-in-error"}, s.Lab.Notices(task))
	})
}

func TestTheFulfillerDeclinesWithOrWithoutAReason(t *testing.T) {
	EachWay(t, NewScene, func(_ *testing.T, s *Scene, w Way) {
		for _, reason := range []string{"", "We do not offer this test"} {
			request, task := s.Ordered()
			w.Act(s.Lab, task, "reject", "rejected", reason)
			s.State(request, "status", "active", "intent", "order")
			s.CoordinationIs(task, "rejected", request)
			s.State(task, "statusReason.text", reason)
		}
	})
}

func TestTheFulfillerFailsAfterAcceptingAndThePlacerAsksAnother(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		request, task := s.Ordered("accept")
		w.Act(s.Lab, task, "fail", "failed", "The specimen was dropped")
		s.State(request, "status", "active", "intent", "order")
		s.CoordinationIs(task, "failed", request)

		other := s.Party("other-lab")
		if w.Name == "REST" {
			s.Clinic.Create(TaskFor(request, "fulfill", other))
		} else {
			s.Clinic.Post("$fulfill", Params("request", RefTo(request), "performer", Ref(other.Org()))).Is(http.StatusCreated)
		}
		further := other.Only("Task?focus=" + request.Ref())
		require.Equal(t, "completed", other.Do(further, "accept", "start", "complete").Status())
	})
}

func TestTheFulfillerProposesThatNobodyShouldDoTheWork(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		for answer, want := range map[string]string{"accept": "revoked", "reject": "active"} {
			request, task := s.Ordered("reject")
			proposal := s.Lab.Create(TaskFor(request, "abort", nil).With("intent", "proposal", "reasonCode", Words("Contraindicated")))
			s.State(request, "status", "active", "intent", "order")
			s.State(task, "status", "rejected", "focus.reference", request.Ref())
			s.State(proposal, "status", "requested", "code.coding.code", "abort", "intent", "proposal", "focus.reference", request.Ref())
			require.Equal(t, proposal.Ref(), s.Clinic.Only("Task?status=requested&owner="+s.Clinic.Org()).Ref())

			s.Lab.Op(proposal, "accept").Refused(http.StatusForbidden)
			w.Act(s.Clinic, proposal, answer, answer+"ed", "")
			s.Expect(request, want)
			s.Party("stranger").Post("Task", TaskFor(request, "abort", nil)).Refused(http.StatusUnprocessableEntity, "Task.focus")
		}
	})
}

func TestAFulfillerThatSkipsStepsHasThemRecordedAndIsAlwaysAsked(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		s.Lab = s.Party("lab", "skip_steps", true)
		_, task := s.Ordered()
		w.Act(s.Lab, task, "complete", "completed", "")
		require.Equal(t, "requested accepted in-progress completed", s.Clinic.Statuses(task))
		require.Equal(t, "implied by a later step", s.Clinic.Only("Provenance?activity=start&target="+task.Ref()).Text("reason.text"))

		request, task := s.Ordered()
		s.Clinic.Op(task, "cancel").Refused(http.StatusConflict, "$request-cancel")
		next := s.Party("next-lab")
		s.Clinic.Op(task, "reassign", "performer", Ref(next.Org())).OK()
		require.Empty(t, next.Search("Task"), "the next offer waits for the answer")
		w.Act(s.Lab, s.Lab.Only("Task?code=abort"), "accept", "accepted", "")
		require.Equal(t, request.Ref(), next.Only("Task?status=requested").Text("focus.reference"))
	})
}
