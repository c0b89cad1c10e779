package console

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// partyData is what the set-up pages of one party, or of the operator, share.
type partyData struct {
	store.Party
	Tab  *partyTab
	Tabs []partyTab
	// Changes is not set for a read-only operator.
	Changes     bool
	Unreachable bool
	// Content is the tab's own. Shown is what an action has made, and cannot be shown again.
	Content, Shown any
}

// partyTab is one of those pages.
type partyTab struct {
	Name, Label string
	// operatorOnly keeps it from a party's administrator, and partyOnly means that the operator has none of its own.
	operatorOnly, partyOnly bool
	load                    func(*visit, *partyData) (any, error)
	actions                 map[string]partyAction
}

// partyAction makes one change, and describes it for the audit trail.
type partyAction func(*visit, *partyData) (detail string, err error)

var partyTabs = []partyTab{peopleTab, contactsTab, servicesTab, tokensTab, settingsTab, partnerTab}

func partyPath(id order.PartyID, tab string) string {
	return "/console/setup/parties/" + string(id) + "/" + tab
}

// openParty checks that the viewer may see the page, before anything says whether its party exists.
func (v *visit) openParty() (*partyData, error) {
	id := order.PartyID(v.c.Param("id"))
	if !v.isOperator() && !v.caller.Administers(id) {
		return nil, fhir.Errorf(fhir.Forbidden, "Only this party's administrators, and the operator, may open its set-up.")
	}
	d := &partyData{Party: store.Party{ID: id, Name: "The operator"}, Changes: v.caller.Administers(id)}
	if id != order.Operator {
		parties, err := v.Store.Parties(v.ctx)
		i := slices.IndexFunc(parties, func(p store.Party) bool { return p.ID == id })
		if i < 0 {
			return nil, fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "There is no party %s.", fhir.Quote(string(id))))
		}
		d.Party = parties[i]
	}
	for _, tab := range partyTabs {
		allowed := v.isOperator() || !tab.operatorOnly
		switch here := tab.Name == v.c.Param("tab"); {
		case tab.partyOnly && id == order.Operator:
		case here && !allowed:
			return nil, v.requireOperator()
		case here:
			d.Tab, d.Tabs = &tab, append(d.Tabs, tab)
		case allowed:
			d.Tabs = append(d.Tabs, tab)
		}
	}
	if d.Tab == nil {
		return nil, fhir.Errorf(fhir.NotFound, "There is no such page.")
	}
	return d, nil
}

// showParty shows a tab as things now are, with why the form was refused if it was.
func (v *visit) showParty(d *partyData, refusal error) error {
	unreachable, err := v.Store.Unreachable(v.ctx, d.ID)
	if d.Unreachable = len(unreachable) > 0; err != nil {
		return err
	}
	if d.Content, err = d.Tab.load(v, d); err != nil {
		return err
	}
	p := page{Title: d.Tab.Label + " · " + d.Name, Data: d}
	if refusal != nil {
		return v.retry("party-"+d.Tab.Name, p, refusal)
	}
	return v.render(http.StatusOK, "party-"+d.Tab.Name, p)
}

func (v *visit) partyPage() error {
	d, err := v.openParty()
	if err != nil {
		return err
	}
	return v.showParty(d, nil)
}

func (v *visit) changeParty() error {
	d, err := v.openParty()
	if err != nil {
		return err
	}
	action := d.Tab.actions[v.field("do")]
	switch {
	case !d.Changes:
		return v.showParty(d, errReadOnly())
	case action == nil:
		return v.showParty(d, errNoSuchButton())
	}
	detail, err := action(v, d)
	if err != nil {
		d.Shown = nil
		return v.showParty(d, err)
	}
	if v.auditSetUp(detail); d.Shown == nil {
		return v.redirect(partyPath(d.ID, d.Tab.Name) + "?done=" + v.field("do"))
	}
	clear(v.c.Request.Form) // The forms start empty again.
	return v.showParty(d, nil)
}

// once keeps an action that makes a secret from being taken again when its page is reloaded.
func once(action partyAction) partyAction {
	return func(v *visit, d *partyData) (string, error) {
		if key := v.field("key"); key != "" {
			if sent, err := v.Store.CountAttempt(v.ctx, "form "+key, identity.SessionLife); sent != 1 {
				return "", fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "This form has been sent already, so nothing was done again. "+
					"A link or a token is shown only once: if you missed it, make a new one below."))
			}
		}
		return action(v, d)
	}
}

// byOperator keeps an action from a party's administrator.
func byOperator(action partyAction) partyAction {
	return func(v *visit, d *partyData) (string, error) {
		if !v.caller.Operates() {
			return "", fhir.Errorf(fhir.Forbidden, "Only the operator may do this. Nothing was done.")
		}
		return action(v, d)
	}
}

var doneTexts = map[string]string{
	"add-party": "The party has been added. Now invite its first administrator.", "sign-in": "Your sign-in has been changed.",
	"test": "A test alert is on its way. If it cannot be sent, Deliveries will say why.", "approve": "It has been approved.",
	"disable": "They have been disabled, and signed out everywhere.", "revoke": "The token has been revoked.",
	"remove": "It has been removed.",
}

// SetUpDone says what the form that led here has done.
func (p page) SetUpDone() string {
	if p.field("done") == "" || p.Problem != "" {
		return ""
	}
	return cmp.Or(doneTexts[p.field("done")], "Saved.")
}
