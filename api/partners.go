package api

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// message is $process-message.
func (e *fhirCall) message(in interaction.Interaction) error {
	if err := in.Permit(e.caller.Scopes); err != nil {
		return err
	}
	if err := e.check(in); err != nil {
		return err
	}
	args, err := in.Arguments()
	if err != nil {
		return err
	}
	response, err := e.Exchange.Receive(e.c.Request.Context(), e.command(write.Translated), args)
	if err != nil {
		return err
	}
	e.warn(e.warnings)
	return e.send(http.StatusOK, response)
}

// notify takes a rest-hook from a partner's server. Its body is only a hint about
// where to look: the truth is then read from that server, so a hint that is late, doubled or wrong does no harm.
func (s *server) notify(c *gin.Context) error {
	who, err := s.authenticate(c)
	if err != nil {
		return err
	}
	if err := who.Scopes.Require("Task", scope.Update); err != nil {
		return err
	}
	data, err := s.readBytes(c.Request)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.Request.Context(), s.Timeout)
	defer cancel()
	settings, err := s.Store.Exchange(ctx, who.Party)
	if err != nil {
		return err
	}
	if settings.Base == "" {
		return fhir.Errorf(fhir.Conflict, "Nothing on your server is being followed, since the operator has registered no exchange.base for you.")
	}
	names := []string{strings.Trim(c.Param("path"), "/")}
	if body, _, err := fhir.Parse(data, ""); err == nil {
		for _, resource := range append(body.Resources(), body) {
			names = append(names, resource.Ref().String(), resource.First("focus.reference").String())
			for _, focus := range resource.All("parameter.part.valueReference.reference") {
				names = append(names, focus.String())
			}
		}
	}
	var urls []string
	for _, name := range names {
		if _, ref, ok := fhir.SplitLiteral(name); ok {
			urls = append(urls, settings.Base+"/"+ref.String())
		}
	}
	if err := s.Store.Write(ctx, func(tx *store.Tx) error { tx.MarkDirtyByURL(who.Party, urls); return nil }); err != nil {
		return err
	}
	send(c, http.StatusOK, nil)
	return nil
}

func (s *server) listDeliveries(ctx context.Context, _ *gin.Context) (any, error) {
	const most = 1000
	channels, err := s.Store.Channels(ctx, order.Operator, most)
	type delivery struct {
		*store.Channel
		Subscription string   `json:"subscription,omitempty"`
		Order        order.ID `json:"order,omitempty"`
		Contact      string   `json:"contact,omitempty"`
	}
	deliveries := []delivery{}
	for _, c := range channels {
		contact, err := s.Store.ContactLabel(ctx, c)
		if err != nil {
			return nil, err
		}
		deliveries = append(deliveries, delivery{c, c.Spec.Subscription.ID, c.Spec.Order, contact})
	}
	return gin.H{"deliveries": deliveries}, err
}

func (s *server) retryDelivery(ctx context.Context, c *gin.Context) (any, error) {
	id, _ := uuid.Parse(c.Param("id")) // No channel has the zero id.
	from, err := strconv.ParseInt(c.DefaultQuery("from", "0"), 10, 64)
	if err != nil {
		return nil, fhir.Errorf(fhir.Unreadable, "from is the number of the first event to send again.").At("http.from")
	}
	return gin.H{"id": id}, admin.RetryDelivery(ctx, s.Store, order.Operator, id, from)
}

func (s *server) checkParty(_ context.Context, c *gin.Context) (any, error) {
	const longest = 2 * time.Minute // It waits for a partner, and not only for the database.
	ctx, cancel := context.WithTimeout(c.Request.Context(), longest)
	defer cancel()
	return s.Exchange.CheckParty(ctx, order.PartyID(c.Param("id")))
}
