package console

import (
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

var contactsTab = partyTab{Name: "contacts", Label: "Contacts", load: (*visit).loadContacts, actions: map[string]partyAction{
	"add": (*visit).addContact,
	"test": func(v *visit, d *partyData) (string, error) {
		id, _ := uuid.Parse(v.field("contact")) // No contact has the zero id.
		return "contact=" + id.String(), v.testContact(d.ID, id)
	},
	"remove": onContact(func(_ *visit, _ order.PartyID, all []alert.Contact, i int) []alert.Contact {
		return slices.Delete(all, i, i+1)
	}),
	"choose": onContact(func(v *visit, party order.PartyID, all []alert.Contact, i int) []alert.Contact {
		all[i].Alerts = v.choices(party)
		return all
	}),
	"approve": byOperator(onContact(func(_ *visit, _ order.PartyID, all []alert.Contact, i int) []alert.Contact {
		all[i].AwaitsApproval = false
		return all
	})),
}}

type contactsData struct {
	Contacts []contactRow
	Formats  []alert.Format
}

type contactRow struct {
	store.Contact
	Choices []choice
}

// choice is one row of the form on which somebody chooses their alerts.
type choice struct {
	Kind   alert.Kind
	Label  string
	Timing alert.Timing
}

func choicesOf(party order.PartyID, chosen alert.Choices) (rows []choice) {
	for _, kind := range alert.KindsFor(party) {
		label := kind.Plural()
		rows = append(rows, choice{kind, strings.ToUpper(label[:1]) + label[1:], chosen.Of(kind)})
	}
	return rows
}

// choices reads that form.
func (v *visit) choices(party order.PartyID) alert.Choices {
	chosen := alert.Choices{}
	for _, kind := range alert.KindsFor(party) {
		if timing := alert.Timing(v.field(string(kind))); timing != "" && timing != kind.Usual() {
			chosen[kind] = timing
		}
	}
	return chosen
}

func (v *visit) loadContacts(d *partyData) (any, error) {
	contacts, err := v.Store.Contacts(v.ctx, d.ID)
	data := contactsData{Formats: alert.Formats}
	for _, c := range contacts {
		if !d.Changes {
			c.Contact = c.Redacted()
		}
		data.Contacts = append(data.Contacts, contactRow{c, choicesOf(d.ID, c.Alerts)})
	}
	return data, err
}

func (v *visit) addContact(d *partyData) (string, error) {
	c := alert.ContactAt(v.field("address"))
	if c.Address() == "" {
		return "", errEmpty("E-mail address, or the URL of a chat's incoming webhook")
	}
	if c.Webhook != "" {
		c.Format = alert.Format(v.field("format"))
	}
	_, err := admin.ChangeContacts(v.ctx, v.Store, v.caller.Party, d.ID,
		func(all []alert.Contact) ([]alert.Contact, error) { return append(all, c), nil })
	return c.Label(), err
}

// onContact is an action on the contact that the form names.
func onContact(change func(v *visit, party order.PartyID, all []alert.Contact, i int) []alert.Contact) partyAction {
	return func(v *visit, d *partyData) (detail string, err error) {
		_, err = admin.ChangeContacts(v.ctx, v.Store, v.caller.Party, d.ID, func(all []alert.Contact) ([]alert.Contact, error) {
			i := slices.IndexFunc(all, func(c alert.Contact) bool { return v.Store.ContactID(d.ID, c).String() == v.field("contact") })
			if i < 0 {
				return nil, fhir.Errorf(fhir.Conflict, "This contact has been removed meanwhile. Nothing was done.")
			}
			detail = all[i].Label()
			return change(v, d.ID, all, i), nil
		})
		return detail, err
	}
}

func (v *visit) testContact(party order.PartyID, id uuid.UUID) error {
	c, err := v.Store.Contact(v.ctx, id)
	if err == nil && c != nil && c.Party == party && c.Email != "" && !(page{visit: v}).Mails() {
		return fhir.Errorf(fhir.Conflict, "This site has no mail server, so nothing was sent. The operator sets one under alerts.smtp.")
	}
	return admin.TestContact(v.ctx, v.Store, party, id)
}
