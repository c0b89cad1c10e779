package exchange

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
)

// errNotOurs is a Task or a Request on the placer's server that is no longer for our fulfiller.
var errNotOurs = errors.New("the work is no longer ours")

// errOtherRequest is a Task on the placer's server that now asks for another Request than the one that was taken up.
var errOtherRequest = fmt.Errorf("%w: the Task names another Request", errNotOurs)

// errOfferedAgain is a Task on the placer's server that had ended, and is open again. A new copy here answers for it.
var errOfferedAgain = errors.New("the Task is on offer again")

// syncRemoteTask is option F as the fulfiller: the Task is on the placer's server, and ours is a copy.
func (s *taskSync) syncRemoteTask(ctx context.Context) error {
	if s.state.Released && s.task.Status != order.Completed {
		return nil
	}
	remote, err := s.readPlacerTask(ctx)
	if err == nil {
		err = inTurn(
			func() error { return s.importPlacerTask(ctx, remote) },
			func() error { return s.answerChangeRequests(ctx) },
			func() error { return s.pushProgress(ctx, &s.state.Progress, s.readPlacerTask) },
		)
	}
	switch {
	case errors.Is(err, errOfferedAgain):
		return nil
	case fhirclient.Answered(err, http.StatusForbidden, http.StatusNotFound): // It may have gone to another since it was read.
		return doubtful(err)
	default:
		return err
	}
}

// readPlacerTask reads the Task, and checks that it is still ours. Every write to it starts from such a read.
func (s *taskSync) readPlacerTask(ctx context.Context) (fhirclient.Remote, error) {
	remote, err := s.client.Read(ctx, s.state.TaskURL, "")
	tags := s.taskRecord.Resource.Tags()
	if len(s.state.Owner) == 0 {
		s.state.Owner = ownerIn(tags)
	}
	s.state.SeenUnowned = s.state.SeenUnowned || slices.Contains(tags, onOfferTag)
	onOffer := s.state.SeenUnowned && !s.state.SeenOwned
	// A server hides a Task that another has claimed. One refusal alone may be a gateway's.
	if onOffer && inbound.IsUnreadable(err) && (s.state.Refused || fhirclient.Answered(err, http.StatusGone)) {
		return remote, errNotOurs
	}
	if s.state.Refused = inbound.IsUnreadable(err); err != nil {
		return remote, err
	}
	owner := namesOf(remote.All("owner")...)
	if len(s.state.Owner) == 0 && !s.state.SeenUnowned { // An earlier release took it up, and did not record for whom.
		if ours, err := s.meets(ctx, remote, s.takeUpCriteria("owner")); err != nil {
			return remote, err
		} else if ours {
			s.state.Owner = owner
		}
	}
	switch {
	case s.state.Released && isOpen(remote.Resource):
		return remote, errOfferedAgain
	case len(owner) == 0 && !s.state.SeenOwned:
		s.state.SeenUnowned = true
	case len(owner) == 0 && !isOpen(remote.Resource):
	case s.isOurOwner(owner, s.state.Owner, s.task.Fulfiller):
		s.state.SeenOwned = true
	default:
		return remote, errNotOurs
	}
	if !s.state.Released && s.namesOtherRequest(remote) {
		return remote, errOtherRequest
	}
	s.state.Released = s.state.Released || (!s.task.Open() && !isOpen(remote.Resource))
	return remote, s.checkPatient(ctx, remote)
}

// namesOtherRequest reports whether the placer's Task asks for a Request that our copy of it does not.
func (s *taskSync) namesOtherRequest(remote fhirclient.Remote) bool {
	asked, ours := remote.All("focus"), s.taskRecord.Resource.Links(func(element string) bool {
		return element == "focus" || element == "basedOn"
	})
	if len(asked) == 0 {
		asked = remote.All("basedOn")
	}
	return slices.ContainsFunc(asked, func(reference *fhir.Element) bool {
		link := inbound.AbsoluteLink(reference.Get("reference").String(), inbound.ServerOf(remote.URL))
		_, ref, _ := fhir.SplitLiteral(link)
		mirror := s.Store.Mirror(s.channel.Party, ref.Type, link).String()
		return fhir.IsRequestType(ref.Type) && !slices.Contains(ours, mirror) && !slices.Contains(ours, s.base.Normal(link))
	})
}

// isOurOwner reports whether an owner is the one that the work was taken up for, or the one that we write.
func (c *cycle) isOurOwner(owner, takenFor names, fulfiller order.PartyID) bool {
	return owner.overlap(takenFor) || owner.overlap(namesOf(c.owner(fulfiller)))
}

// importPlacerTask takes in what the placer has changed.
func (s *taskSync) importPlacerTask(ctx context.Context, remote fhirclient.Remote) error {
	placerPart := pick(remote.Resource, append(inbound.AmendableElements(), "status", "input", "note")...)
	return ifChanged(&s.state.PlacerElements, placerPart, func() error {
		f := inbound.NewFetcher(s.view(), s.client, nil)
		server, inputs := inbound.ServerOf(remote.URL), remote.Links(func(element string) bool { return element == "input" })
		if err := f.Fetch(ctx, server, false, inputs...); err != nil {
			return err
		}
		f.PutFetched()
		f.ObservePlacerTask(s.order.Order, s.task, s.taskRecord.Resource, f.Localise(remote.Resource, server))
		if err := s.apply(ctx, f.Translator); err != nil {
			return err
		}
		return s.saveState(ctx, remote.URL)
	})
}

// stopLostWork stops work that the placer's server no longer asks of our fulfiller, and tells it why.
func (s *taskSync) stopLostWork(ctx context.Context, cause error) error {
	why := noticeTakenAway
	if errors.Is(cause, errOtherRequest) {
		why = noticeOtherRequest
	}
	concerned := s.task.Open() || s.task.Status == order.Completed
	tr := inbound.NewTranslator(s.view())
	if s.stillWanted() {
		tr.Operate(s.taskRecord.Ref, order.RequestCancel, fhir.TextConcept("The work is no longer on offer at the placer's server."))
	}
	err := s.apply(ctx, tr)
	if err == nil && concerned {
		err = s.tell(ctx, s.task.Fulfiller, why)
	}
	s.state.ClaimLost = err == nil
	return err
}
