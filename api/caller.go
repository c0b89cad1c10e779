package api

import (
	"context"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// The headers with which the operator acts for a party.
const (
	headerOnBehalfOf = "Orderloop-On-Behalf-Of"
	headerReason     = "Orderloop-Reason"
)

// readPatience bounds a read, so that a costly search cannot hold a connection for long.
const readPatience = 30 * time.Second

// caller is who a request comes from.
type caller struct {
	order.Actor
	// reason says why the operator acts for a party.
	reason string
}

func (s *server) authenticate(c *gin.Context) (caller, error) {
	ctx, cancel := context.WithTimeout(c.Request.Context(), s.Commands.Timeout)
	defer cancel()
	scheme, token, _ := strings.Cut(c.GetHeader("Authorization"), " ")
	if token = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") || token == "" {
		return caller{}, fhir.Errorf(fhir.Unauthenticated, "Send your token in the header Authorization: Bearer.")
	}
	party, err := s.Commands.Store.Bearer(ctx, token)
	if err != nil {
		return caller{}, err
	}
	if party == "" {
		return caller{}, fhir.Errorf(fhir.Unauthenticated, "The token is not valid.")
	}
	principal, reason := order.PartyID(c.GetHeader(headerOnBehalfOf)), c.GetHeader(headerReason)
	switch {
	case principal == "":
		return caller{Actor: order.Actor{Party: party}}, nil
	case party != order.Operator:
		return caller{}, fhir.Errorf(fhir.Forbidden, "Only the operator may act for another party.").At("http." + headerOnBehalfOf)
	case reason == "" || !isText(reason):
		return caller{}, fhir.Errorf(fhir.Unreadable, "To act for a party, give the reason in the header %s, as UTF-8 text.", headerReason).At("http." + headerReason)
	}
	if registered, err := s.Commands.Store.IsParty(ctx, principal); registered || err != nil {
		return caller{order.Actor{Party: principal, Through: order.Operator}, reason}, err
	}
	return caller{}, fhir.Errorf(fhir.Invalid, "There is no party %s.", fhir.Quote(string(principal))).At("http." + headerOnBehalfOf)
}

func isText(s string) bool { return utf8.ValidString(s) && fhir.IsText(s) }

// ifKnown gives a refusal only to a caller with a token, so that others learn nothing of the routes.
func (s *server) ifKnown(c *gin.Context, refusal error) error {
	if _, err := s.authenticate(c); err != nil {
		return err
	}
	return refusal
}
