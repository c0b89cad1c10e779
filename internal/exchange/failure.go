package exchange

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

const (
	// tolerated failures in a row pass unremarked, since most are over in seconds.
	tolerated = 2
	// mostFlagged bounds the orders that show one Subscription's failure.
	mostFlagged = 200
	maxProblem  = 1000
)

// failed records a failure, shows it once it lasts, and escalates one that is given up.
func (t *turn) failed(ctx context.Context, f *fhirclient.Failure, goesOn bool) error {
	c := t.channel
	c.Failures++
	problem := []rune(strings.ToValidUTF8(strings.TrimSuffix(f.Summary+": "+f.Detail, ": "), "?"))
	if c.Problem = string(problem[:min(len(problem), maxProblem)]); !fhir.IsText(c.Problem) {
		c.Problem = f.Summary
	}
	c.Stopped = !goesOn && (f.Permanent || (c.FailingSince != nil && time.Since(*c.FailingSince) > t.GiveUpAfter))
	if c.Failures <= tolerated && !c.Stopped {
		return nil
	}
	orders, err := t.affected(ctx, f)
	givenUp := ""
	if c.Stopped {
		givenUp = "Exchange with " + string(c.Party) + " has stopped: " + f.Summary + ". Mend the cause and retry it under Deliveries, or reach them another way."
	}
	for _, id := range orders {
		flagged := slices.Contains(c.Flagged, id)
		if flagged && !c.Stopped {
			continue
		}
		if err := t.Commands.DeliveryFailed(ctx, id, c, givenUp); err != nil {
			return err
		}
		if !flagged {
			c.Flagged = append(c.Flagged, id)
		}
	}
	return err
}

func (t *turn) affected(ctx context.Context, f *fhirclient.Failure) ([]order.ID, error) {
	switch c := t.channel; {
	case c.Spec.Order != "":
		return []order.ID{c.Spec.Order}, nil
	case c.Kind == store.Notify:
		if err := t.setSubscriptionStatus(ctx, "error", f.Summary); err != nil {
			return nil, err
		}
		return t.db.UndeliveredOrders(ctx, c, mostFlagged)
	default:
		return nil, nil
	}
}

func (t *turn) recovered(ctx context.Context) error {
	c := t.channel
	for c.Failures, c.Problem, c.Stopped = 0, "", false; len(c.Flagged) > 0; c.Flagged = c.Flagged[1:] {
		if err := t.Commands.DeliveryRecovered(ctx, c.Flagged[0], c); err != nil {
			return err
		}
	}
	return nil
}
