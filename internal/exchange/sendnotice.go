package exchange

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// noticeEvent is not order-update, so that no receiver takes a reminder for a change to the order, or for an answer.
var noticeEvent = fhir.Coding{System: "urn:orderloop:message-event", Code: "order-notice"}

// noticePrefix starts the id of a notice's MessageHeader, by which a later refusal is known to be of no order.
const noticePrefix = "notice-"

// deliverNotice sends one notice, reminder, escalation or review as a message. One that the partner refuses is dropped:
// the party still reads it here, and the order's deadlines go on.
func (c *cycle) deliverNotice(ctx context.Context) error {
	err := c.postNotice(ctx)
	if f, failed := errors.AsType[*fhirclient.Failure](err); failed && f.Permanent {
		c.logRefusedNotice(c.channel.Party, f)
	} else if err != nil {
		return err
	}
	return c.Store.Write(ctx, func(tx *store.Tx) error {
		tx.CloseChannel(c.channel.ID)
		return nil
	})
}

func (s *Service) logRefusedNotice(party order.PartyID, f *fhirclient.Failure) {
	s.Log.Warn("a partner refused a notice", zap.String("party", string(party)), zap.Error(f))
}

func (c *cycle) postNotice(ctx context.Context) error {
	records, err := c.noticeContents(ctx)
	if len(records) == 0 || err != nil || (c.client.Send != fhirclient.ByMessage && c.client.Report != fhirclient.ByMessage) {
		return err
	}
	var entries []*fhir.Element
	for _, record := range records {
		resource, err := c.export(ctx, record)
		if err != nil {
			return err
		}
		entries = append(entries, c.entryOf(record, resource))
	}
	message := c.outgoing(noticePrefix+c.channel.ID.String(), noticeEvent, records[0].Updated, entries)
	answer, err := c.client.Exchange(ctx, http.MethodPost, c.client.URL("$process-message"), message)
	if err == nil && answer.Resource != nil {
		if refusal := refusalIn(answer.Resource); refusal != nil {
			return refusal
		}
	}
	if err != nil {
		return err
	}
	return checkReceipt(answer, message)
}

// noticeContents returns the notice and then, as far as the partner reads them, the Tasks, the Request and the patient that it is about.
func (c *cycle) noticeContents(ctx context.Context) ([]*store.Record, error) {
	records, err := c.Store.ReadAll(ctx, c.channel.Party, c.channel.Spec.Notice)
	for done := 0; done < len(records) && err == nil; done++ {
		from := records[done]
		refs := from.Targets(slices.Concat(from.Resource.All("about"), from.Resource.All("focus"))...)
		if from.Ref.Type != "Patient" && from.Resource.About() != nil {
			refs = append(refs, from.Targets(from.Resource.About())...)
		}
		var more []*store.Record
		more, err = c.Store.ReadAll(ctx, c.channel.Party, slices.DeleteFunc(refs, func(ref fhir.Ref) bool {
			return slices.ContainsFunc(records, func(r *store.Record) bool { return r.Ref == ref })
		})...)
		records = append(records, more...)
	}
	return records, err
}
