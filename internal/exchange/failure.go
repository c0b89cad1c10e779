package exchange

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

const (
	// toleratedFailures in a row are not shown, since most are over in seconds.
	toleratedFailures = 2
	// toleratedOutage is how long the search for new work may fail before the party that waits for that work is told.
	toleratedOutage = 15 * time.Minute
	// maxFlagged bounds the orders that show one Subscription's failure.
	maxFlagged = 200
	maxProblem = 1000
)

// recordFailure records a failure, shows it once it lasts, and escalates one that is given up.
func (c *cycle) recordFailure(ctx context.Context, f *fhirclient.Failure, continues bool) error {
	ch := c.channel
	ch.Failures++
	problem := []rune(strings.ToValidUTF8(strings.TrimSuffix(f.Summary+": "+f.Detail, ": "), "?"))
	if ch.Problem = string(problem[:min(len(problem), maxProblem)]); !fhir.IsText(ch.Problem) {
		ch.Problem = f.Summary
	}
	ch.Stopped = !continues && (f.Permanent || (ch.FailingSince != nil && time.Since(*ch.FailingSince) > c.GiveUpAfter))
	if ch.Failures <= toleratedFailures && !ch.Stopped {
		return nil
	}
	orders, err := c.affectedOrders(ctx, f)
	givenUp := ""
	if ch.Stopped {
		givenUp = "Exchange with " + string(ch.Party) + " has stopped: " + f.Summary +
			". Mend the cause and retry it under Deliveries, or reach them another way."
	} else if f.Doubtful || (ch.Kind == store.TakeUp && ch.FailingSince != nil && time.Since(*ch.FailingSince) > toleratedOutage) {
		givenUp = "Exchange with " + string(ch.Party) + " keeps failing: " + f.Summary +
			". It is still being tried. See Deliveries, and reach them another way meanwhile."
	}
	if givenUp != "" && (!c.state.Told || ch.Stopped) && err == nil {
		err = c.tellOfChannel(ctx, codeExchangeFailing, givenUp)
	}
	for _, id := range orders {
		flagged := slices.Contains(ch.Flagged, id)
		if flagged && givenUp == "" {
			continue
		}
		if err := c.Commands.DeliveryFailed(ctx, id, ch, givenUp); err != nil {
			return err
		}
		if !flagged {
			ch.Flagged = append(ch.Flagged, id)
		}
	}
	return err
}

func (c *cycle) affectedOrders(ctx context.Context, f *fhirclient.Failure) ([]order.ID, error) {
	switch ch := c.channel; {
	case ch.Spec.Order != "":
		return []order.ID{ch.Spec.Order}, nil
	case ch.Kind == store.Notify:
		if err := c.setSubscriptionStatus(ctx, "error", f.Summary); err != nil {
			return nil, err
		}
		return c.Store.UndeliveredOrders(ctx, ch, maxFlagged)
	default:
		return nil, nil
	}
}

// tellOfChannel tells a party about a channel that has no order to show its failure:
// the one for which new work is looked for, or the one that waits for the answer to its message.
func (c *cycle) tellOfChannel(ctx context.Context, code, text string) error {
	n := write.Notice{Code: code, Text: text, To: c.channel.Party}
	switch {
	case c.channel.Kind == store.TakeUp && c.client != nil:
		n.To, n.Text = c.client.For, text+" This concerns the new orders that are fetched for you from its server."
	case c.channel.Kind != store.Reply:
		return nil
	}
	err := c.sendNotice(ctx, n)
	if err == nil {
		c.state.Told = code == codeExchangeFailing
	}
	return err
}

func (c *cycle) recordSuccess(ctx context.Context) error {
	ch := c.channel
	if c.state.Told {
		if err := c.tellOfChannel(ctx, codeExchangeRecovered, "Exchange with "+string(ch.Party)+" works again."); err != nil {
			return err
		}
	}
	for ch.Failures, ch.Problem, ch.Stopped = 0, "", false; len(ch.Flagged) > 0; ch.Flagged = ch.Flagged[1:] {
		if err := c.Commands.DeliveryRecovered(ctx, ch.Flagged[0], ch); err != nil {
			return err
		}
	}
	return nil
}

// failureOf gives any error the form of a failed call.
func (c *cycle) failureOf(err error) *fhirclient.Failure {
	if f, ok := errors.AsType[*fhirclient.Failure](err); ok {
		return f
	}
	refusal := c.faults().Refusal(err)
	if _, wrongPatient := errors.AsType[*write.WrongPatientError](err); wrongPatient {
		return fhirclient.Refused("the partner's result is about another patient", refusal.Message())
	}
	if refusal.Fault == fhir.Unavailable || refusal.Fault == fhir.Undecided {
		return &fhirclient.Failure{Summary: "the order could not be changed just now", Throttled: true}
	}
	return &fhirclient.Failure{
		Summary: "what the partner has could not be taken in (" + string(refusal.Fault) + ")", Detail: refusal.Message(),
		Permanent: refusal.Fault != fhir.Conflict && refusal.Fault != fhir.Stale && refusal.Fault != fhir.Internal,
	}
}

// explained returns a failed call with words before its own that say what it means.
func explained(err error, meaning string) error {
	f, failed := errors.AsType[*fhirclient.Failure](err)
	if !failed {
		return err
	}
	told := *f
	told.Summary = meaning + " (" + f.Summary + ")"
	return &told
}

// doubtful returns a refusal as one that is tried again, and shown to a person if it lasts.
func doubtful(err error) error {
	f, failed := errors.AsType[*fhirclient.Failure](err)
	if !failed {
		return err
	}
	again := *f
	again.Permanent, again.Doubtful = false, true
	return &again
}

// holdsBack reports whether an error rules out the rest of a cycle: the partner
// wants a pause, what it holds is not ours, or the fault is on this side.
func holdsBack(err error) bool {
	f, failed := errors.AsType[*fhirclient.Failure](err)
	if !failed {
		return err != nil && fhir.Refusal(err) == nil
	}
	return f.Throttled || f.RetryAfter > 0 || f.Status == http.StatusTooManyRequests || f == errAnotherOrder || f == errAnotherPatient
}

// gravest returns the error that should decide what becomes of a cycle: the first of those that weigh most.
func gravest(errs ...error) error {
	weight := func(err error) int {
		f, failed := errors.AsType[*fhirclient.Failure](err)
		return slices.Index([]bool{err == nil, failed && !f.Permanent && !f.Doubtful && !holdsBack(err), failed && f.Doubtful, true}, true)
	}
	return slices.MaxFunc(errs, func(a, b error) int { return weight(a) - weight(b) })
}

// inTurn takes steps that do not depend on each other's success, so that a search which fails holds up no cancellation.
func inTurn(steps ...func() error) (failed error) {
	for _, step := range steps {
		err := step()
		if holdsBack(err) {
			return err
		}
		failed = gravest(failed, err)
	}
	return failed
}
