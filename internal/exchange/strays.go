package exchange

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// lookAgain searches for each thing that we have created whose next look is due. A
// gateway may deliver one call twice, or long after we gave it up, and neither shows in any answer.
func (s *taskSync) lookAgain(ctx context.Context) error {
	var looks []func() error
	for _, key := range slices.Sorted(maps.Keys(s.state.Copies)) {
		c := s.state.Copies[key]
		if due, wanted := c.nextLook(s.Settle, s.FollowFor); wanted && !due.After(s.now()) && !s.state.ClaimLost {
			looks = append(looks, func() error {
				err := s.lookAt(ctx, c, fhir.Identifier{System: fhir.SystemURI, Value: key})
				if err == nil {
					c.LookedAt = s.now()
				}
				return err
			})
		}
	}
	return inTurn(looks...)
}

// untilNextLook returns how long the channel may sleep for the sake of its copies, or 0 if none needs it woken.
// After the settling time, a copy that has met no fault and had no correction is looked for only when the channel runs anyway.
func (s *taskSync) untilNextLook() (wait time.Duration) {
	for _, c := range s.state.Copies {
		due, wanted := c.nextLook(s.Settle, s.FollowFor)
		corrected := s.channel.Kind == store.Report && len(c.Superseded) > 0
		polled := s.client.LongestPause() > 0 && (corrected || c.LookedAt.Sub(c.Since) < s.Settle)
		if wanted && !s.state.ClaimLost && (c.Outstanding || polled) {
			wait = sooner(wait, max(due.Sub(s.now()), time.Second))
		}
	}
	return wait
}

// sooner returns the shorter of two waits, of which 0 is one without end.
func sooner(a, b time.Duration) time.Duration { return min(cmp.Or(a, b), cmp.Or(b, a)) }

func (s *taskSync) lookAt(ctx context.Context, c *copyState, id fhir.Identifier) error {
	isResult := slices.Contains(fhir.ResultTypes, c.Type)
	searched := s.client.MaySearch(c.Type) || (fhir.IsRequestType(c.Type) && !s.client.WriteOnly())
	switch {
	case c.URL == "" && !c.Abandoned: // Whatever creates it is still looking for it.
		return nil
	case !c.Outstanding && !searched, s.puts() && !isResult && !c.Abandoned:
		return nil
	}
	found, err := s.findAll(ctx, c.Type, id)
	searched = err == nil
	if errors.Is(err, fhirclient.ErrNoSearch) {
		if err = nil; c.Outstanding {
			err = errNoLongerSearched
		}
	}
	_, ref, _ := fhir.SplitLiteral(c.URL)
	var kept fhirclient.Remote
	if i := slices.IndexFunc(found, func(r fhirclient.Remote) bool { return r.Ref() == ref }); i >= 0 {
		if kept, found = found[i], slices.Concat(found[:i], found[i+1:]); isResult {
			err = gravest(err, s.reconcileFoundResult(ctx, c, kept))
		}
	} else if isResult && searched && len(found) == 0 {
		return s.lookAtUnfoundResult(ctx, c, id)
	} else if len(found) > 0 && !c.Abandoned { // Nothing is a second copy until the first has been seen.
		var readErr error
		if kept, readErr = s.readCopy(ctx, c.URL, ""); readErr != nil {
			return gravest(err, doubtful(readErr))
		}
	}
	for _, other := range found {
		if c.Abandoned || isDouble(other, kept) {
			err = gravest(err, s.dealWithStray(ctx, c, other))
		}
	}
	return err
}

// lookAtUnfoundResult reads a result that a search does not find. The search may only lag, or leave out what has been withdrawn.
func (s *taskSync) lookAtUnfoundResult(ctx context.Context, c *copyState, id fhir.Identifier) error {
	switch remote, err := s.readCopy(ctx, c.URL, ""); {
	case isGone(err):
		return s.lostResult(c, id, err)
	case fhirclient.Unsupported(err):
		return doubtful(explained(err, "the partner's search does not find the "+c.Type+" that was sent"))
	case err != nil:
		return err
	default:
		return s.reconcileFoundResult(ctx, c, remote)
	}
}

// isDouble tells a second copy from what a partner derives from the first and gives the same identifier, such as a filler order.
func isDouble(other, kept fhirclient.Remote) bool {
	return other.SameAs(kept.Resource, "intent") && other.SameAs(kept.Resource, "partOf") && !refersTo(other, kept.URL)
}

func refersTo(remote fhirclient.Remote, url string) bool {
	return slices.ContainsFunc(remote.Links(func(string) bool { return true }), func(link string) bool {
		return inbound.AbsoluteLink(link, inbound.ServerOf(remote.URL)) == url
	})
}

// dealWithStray tells a person of a copy that is not followed, and withdraws it if it asks for work that nobody has begun.
func (s *taskSync) dealWithStray(ctx context.Context, c *copyState, stray fhirclient.Remote) error {
	if isWithdrawn(stray.Resource) {
		return nil
	}
	if err := s.checkPatient(ctx, stray); errors.Is(err, errAnotherPatient) {
		return nil
	} else if err != nil {
		return err
	}
	if !slices.Contains(c.Strays, stray.URL) {
		n := noticeDoubled
		if c.Abandoned {
			n = noticeArrivedLate
		}
		if err := s.tell(ctx, s.sender(), n.about(stray.Ref().String())); err != nil {
			return err
		}
		c.Strays = append(c.Strays, stray.URL)
	}
	// A fulfiller that has declined our copy may have done so because it works on this one.
	if s.channel.Kind != store.Send || s.task.Status == order.Rejected || s.task.Status == order.Failed {
		return nil
	}
	_, err := s.client.Edit(ctx, stray, withdrawIfUntouched)
	if isDeclined(err) {
		return nil
	}
	return err
}

func isWithdrawn(resource *fhir.Resource) bool {
	if request, ok := fhir.AsRequest(resource); ok && request.State() == fhir.RequestRevoked {
		return true
	}
	return slices.Contains([]order.Status{order.Cancelled, order.Rejected, order.EnteredInError}, order.Status(resource.Status()))
}

func withdrawIfUntouched(resource *fhir.Resource) {
	untouched := []order.Status{order.Draft, order.Requested, order.Received, order.Ready}
	if request, ok := fhir.AsRequest(resource); ok && resource.Type() != "Task" && !request.State().Ended() {
		request.SetState(fhir.RequestRevoked)
	} else if resource.Type() == "Task" && slices.Contains(untouched, order.Status(resource.Status())) {
		resource.Set("status", fhir.Text(string(order.Cancelled)))
	}
}
