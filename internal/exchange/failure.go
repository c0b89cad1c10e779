package exchange

import (
	"context"
	"errors"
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
	}
	for _, id := range orders {
		flagged := slices.Contains(ch.Flagged, id)
		if flagged && !ch.Stopped {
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

func (c *cycle) recordSuccess(ctx context.Context) error {
	ch := c.channel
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
