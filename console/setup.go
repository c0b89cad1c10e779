package console

import (
	"cmp"
	"context"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

type setUpData struct {
	Parties []partyRow
	// Unreached is set if nothing can reach the operator.
	Unreached bool
}

type partyRow struct {
	store.Party
	Unreachable bool
	// Webhooks and Services count what waits for approval.
	Webhooks, Services int
}

func (v *visit) requireOperator() error {
	if !v.isOperator() {
		return fhir.Errorf(fhir.Forbidden, "Only the operator may open this page.")
	}
	return nil
}

func (v *visit) setUp() error {
	if v.caller.Party.IsParty() && v.caller.Administers(v.caller.Party) {
		return v.redirect(partyPath(v.caller.Party, "people"))
	}
	p, err := v.loadSetUp()
	if err != nil {
		return err
	}
	return v.render(http.StatusOK, "setup", p)
}

func (v *visit) loadSetUp() (page, error) {
	if err := v.requireOperator(); err != nil {
		return page{}, err
	}
	parties, errParties := v.Store.Parties(v.ctx)
	unreachable, errReach := v.Store.Unreachable(v.ctx, "")
	contacts, errContacts := v.Store.Contacts(v.ctx, "")
	operators, errPeople := v.Store.People(v.ctx, order.Operator)
	services, errServices := v.Store.UnapprovedServices(v.ctx)
	webhooks, reached := map[order.PartyID]int{}, slices.ContainsFunc(operators, func(p store.Person) bool { return p.Joined() && !p.Disabled })
	for _, c := range contacts {
		if reached = reached || (c.Party == order.Operator && c.Active); c.AwaitsApproval {
			webhooks[c.Party]++
		}
	}
	d := setUpData{Unreached: !reached}
	for _, party := range parties {
		d.Parties = append(d.Parties, partyRow{party, slices.Contains(unreachable, party.ID), webhooks[party.ID], services[party.ID]})
	}
	return page{Title: "Set-up", Data: d}, cmp.Or(errParties, errReach, errContacts, errPeople, errServices)
}

var notInID = regexp.MustCompile(`[^a-z0-9]+`)

func (v *visit) addParty() error {
	p, err := v.loadSetUp()
	if err != nil {
		return err
	}
	party := store.Party{ID: order.PartyID(v.field("id")), Name: v.field("name")}
	if party.ID == "" {
		made := strings.Trim(notInID.ReplaceAllString(strings.ToLower(party.Name), "-"), "-")
		party.ID = order.PartyID(made[:min(len(made), 64)])
	}
	if email := v.field("email"); email != "" {
		party.Contacts = []alert.Contact{{Email: email}}
	}
	switch {
	case !v.caller.Operates():
		err = errReadOnly()
	case party.Name == "":
		err = errEmpty("Name")
	case party.ID == "":
		err = errEmpty("Short id")
	default:
		err = admin.AddPartyWithoutToken(v.ctx, v.Store, v.base(), party)
	}
	if err != nil {
		return v.retry("setup", p, err)
	}
	v.auditSetUp("party=" + string(party.ID))
	return v.redirect(partyPath(party.ID, "people") + "?done=add-party")
}

func errReadOnly() error {
	return fhir.Errorf(fhir.Forbidden, "You may look at the set-up, but not change it. Nothing was done.")
}

func errNoSuchButton() error {
	return fhir.Errorf(fhir.Unreadable, "The form does not say what to do. Nothing was done. Open the page again.")
}

// auditSetUp records a change that has been made. It does not fail, as a token or a link could not be shown again.
func (v *visit) auditSetUp(detail string) {
	e := v.event()
	e.Action, e.Asked = audit.Update, strings.TrimSpace(e.Asked+" "+v.field("do")+" "+detail)
	if v.Store.Audit(context.WithoutCancel(v.ctx), v.base(), e) != nil {
		v.Log.Warn("a change to the set-up is missing from the audit trail", zap.String("route", v.c.FullPath()))
	}
}

// SetsUp reports whether the viewer has set-up pages.
func (p page) SetsUp() bool { return p.isOperator() || p.caller.Administers(p.caller.Party) }

// Unreachable counts, for the operator, the parties that nothing can reach.
func (p page) Unreachable() (int, error) {
	if !p.isOperator() || p.refreshing() || p.Problem != "" {
		return 0, nil
	}
	parties, err := p.Store.Unreachable(p.ctx, "")
	return len(parties), err
}

// Under reports whether the page is at or below a path of the console.
func (p page) Under(path string) bool {
	return strings.HasPrefix(p.c.Request.URL.Path, "/console"+path)
}

// Sent returns a field as it was sent if the page comes back with a problem, and otherwise what is stored.
func (p page) Sent(name string, stored any) string {
	if p.Problem != "" {
		return p.field(name)
	}
	return text(stored)
}

// Mails reports whether alerts by e-mail go anywhere.
func (p page) Mails() bool { return p.Alerts.SMTP != nil || p.Preview != nil }
