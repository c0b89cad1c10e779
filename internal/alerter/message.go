package alerter

import (
	"context"
	"fmt"
	"strings"
	"unicode"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// message is a summary, with what every way of sending it needs.
type message struct {
	alert.Summary
	// id is the same each time that the same alerts are sent to one contact.
	id        uuid.UUID
	party     order.PartyID
	partyName string
	console   string
}

func (s *Service) compose(ctx context.Context, to store.Contact, alerts []alert.Pending) (m message, err error) {
	first, last := alerts[0], alerts[len(alerts)-1]
	m = message{
		Summary: alert.Summarize(alerts), party: to.Party, partyName: "the operator",
		id: s.Store.StableID("alert", to.ID.String(), fmt.Sprint(first.ID, first.Created.UnixMilli(), last.ID, len(alerts))),
	}
	root := s.PublicURL
	if root == "" {
		if root, err = s.Store.SiteURL(ctx); err != nil {
			return m, err
		}
	}
	if m.console = root + "/console"; to.Party.IsParty() {
		m.partyName, err = s.Store.PartyName(ctx, to.Party)
	}
	return m, err
}

func (m message) mail(to store.Contact) Mail {
	var body strings.Builder
	fmt.Fprintf(&body, "For %s:\n\n", plain(m.partyName))
	for _, line := range m.Lines {
		fmt.Fprintf(&body, "%s\n%s\n\n", line.Text(), m.console+line.Path)
	}
	body.WriteString("You will be asked to sign in. This message holds no patient data.\n")
	if to.Person != "" {
		body.WriteString("Choose what you are sent under Account in the console.\n")
	} else {
		body.WriteString("An administrator chooses what this address is sent, under Set-up in the console.\n")
	}
	return Mail{
		ID: m.id, Party: to.Party, To: to.Email, Subject: m.Title(), Body: body.String(),
		Urgent: !m.Digest && m.Lines[0].Kind.Usual() == alert.Now && m.Lines[0].Kind != alert.Test,
	}
}

// plain keeps a text on one line that is within SMTP's limit, and from steering how the rest is shown.
func plain(text string) string {
	const longest = 240
	line := []rune(strings.Join(strings.FieldsFunc(strings.ToValidUTF8(text, "?"), func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsGraphic(r) && r != '\u200c' && r != '\u200d' // Some scripts need the joiners.
	}), " "))
	return string(line[:min(len(line), longest)])
}
