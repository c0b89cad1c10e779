package workflows

import (
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/internal/command"
)

// skew is how long to wait before trying again a step that the database's clock found early.
const skew = time.Second

// alarm is an order's one durable timer. It is only ever moved forward: one
// that rings for a stage that is over is simply set again, which costs less
// than cancelling a timer at each change of stage.
type alarm struct {
	timer  workflow.Future
	at     time.Time
	cancel workflow.CancelFunc
	// tried is the last step that it rang for.
	tried command.DeadlineStep
}

// set makes sure that the alarm rings no later than the step is due.
func (a *alarm) set(ctx workflow.Context, step command.DeadlineStep) {
	if step.At.IsZero() || (a.timer != nil && !step.At.Before(a.at)) {
		return
	}
	if a.timer != nil {
		a.cancel()
	}
	wait := step.At.Sub(workflow.Now(ctx))
	if step == a.tried {
		wait = max(wait, skew)
	}
	ctx, a.cancel = workflow.WithCancel(ctx)
	a.at, a.timer = step.At, workflow.NewTimerWithOptions(ctx, max(wait, 0), workflow.TimerOptions{Summary: string(step.Stage) + ": " + string(step.Do)})
}

func (a *alarm) fired() bool { return a.timer != nil && a.timer.IsReady() }

// answer silences an alarm that has fired, and reports whether the step is due.
func (a *alarm) answer(ctx workflow.Context, step command.DeadlineStep) bool {
	a.timer = nil
	if step.At.IsZero() || (step.At.After(a.at) && step.At.After(workflow.Now(ctx))) {
		return false
	}
	a.tried = step
	return true
}
