package console

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

var (
	settingsTab = partyTab{
		Name: "settings", Label: "Settings", operatorOnly: true, partyOnly: true, load: (*visit).loadSettings,
		actions: map[string]partyAction{"save": ifUnchanged((*visit).saveSettings)},
	}
	partnerTab = partyTab{
		Name: "partner", Label: "Its own system", operatorOnly: true, partyOnly: true, load: (*visit).loadPartner,
		actions: map[string]partyAction{"save": ifUnchanged((*visit).savePartner), "check": (*visit).checkPartner},
	}
)

// Seen stands for the party's settings as a page shows them.
func (d *partyData) Seen() (string, error) {
	shown, err := json.Marshal(d.Party) // Its credentials are stored apart, and are not among them.
	return hex.EncodeToString(store.HashToken(string(shown))), err
}

// ifUnchanged keeps a form that was opened earlier from undoing what somebody has saved since.
func ifUnchanged(action partyAction) partyAction {
	return func(v *visit, d *partyData) (string, error) {
		if now, err := d.Seen(); v.field("seen") != "" && v.field("seen") != now {
			return "", fhir.ErrorOr(err, fhir.Errorf(fhir.Stale, "This party's settings have changed since you opened the page, so nothing was saved. "+
				"Open the page again to see them, or save again to replace them with these."))
		}
		return action(v, d)
	}
}

// lines returns the lines of a text area that are not empty.
func (v *visit) lines(name string) (lines []string) {
	for line := range strings.Lines(v.field(name)) {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, line)
		}
	}
	return lines
}

func (v *visit) loadSettings(d *partyData) (any, error) {
	var identifiers []string
	for _, id := range d.Identifiers {
		identifiers = append(identifiers, id.System+"|"+id.Value)
	}
	return strings.Join(identifiers, "\n"), nil
}

func (v *visit) saveSettings(d *partyData) (string, error) {
	party := d.Party
	party.Name, party.Identifiers = v.field("name"), nil
	for _, line := range v.lines("identifiers") {
		system, value, ok := strings.Cut(line, "|")
		if !ok {
			return "", fhir.Errorf(fhir.Invalid, "%s is no identifier. Give each as system|value, on a line of its own.", fhir.Quote(line))
		}
		party.Identifiers = append(party.Identifiers, fhir.Identifier{System: strings.TrimSpace(system), Value: strings.TrimSpace(value)})
	}
	party.PartySettings = order.PartySettings{
		AutoComplete: v.field("auto_complete") != "", AutoFulfill: v.field("auto_fulfill") != "",
		SkipSteps: v.field("skip_steps") != "", AcceptCancellations: v.field("accept_cancellations") != "",
	}
	return "", admin.UpdateParty(v.ctx, v.Store, v.base(), party)
}

type partnerData struct {
	fhirclient.Settings
	Endpoints, Searches string
	HasCredentials      bool
}

// searchNothing stands in the form for an empty list of searches, as an empty field stands for no list.
const searchNothing = "none"

func (v *visit) loadPartner(d *partyData) (any, error) {
	settings, err := v.Store.Exchange(v.ctx, d.ID)
	data := partnerData{settings, strings.Join(d.Endpoints, "\n"), strings.Join(settings.Searches, " "), settings.Auth != nil}
	if data.Auth = nil; settings.WriteOnly() {
		data.Searches = searchNothing
	}
	return data, err
}

func (v *visit) savePartner(d *partyData) (string, error) {
	var settings fhirclient.Settings
	if d.Exchange != nil { // What the form does not have stays as it is.
		settings = *d.Exchange
	}
	settings.Base, settings.TakeUp, settings.Owner, settings.Poll = v.field("base"), v.field("take_up"), v.field("owner"), v.field("poll")
	settings.Send, settings.Report = fhirclient.Way(v.field("send")), fhirclient.Way(v.field("report"))
	settings.For, settings.Create, settings.CA = order.PartyID(v.field("for")), fhirclient.CreateBy(v.field("create")), v.field("ca")
	settings.OrdersAsPlan, settings.Searches = v.field("orders_as_plan") != "", nil
	if searches := v.field("searches"); searches != "" {
		settings.Searches = slices.DeleteFunc(strings.Fields(strings.ReplaceAll(searches, ",", " ")), func(s string) bool { return s == searchNothing })
	}
	auth := fhirclient.Auth{
		Token: v.field("token"), TokenURL: v.field("token_url"), ClientID: v.field("client_id"), ClientSecret: v.field("client_secret"),
		Scope: v.field("scope"), PrivateKeyJWT: jose.SignatureAlgorithm(v.field("private_key_jwt")),
		ClientCertificate: v.field("client_certificate"), ClientKey: v.field("client_key"),
	}
	if auth != (fhirclient.Auth{}) {
		settings.Auth = &auth
	}
	party := d.Party
	party.Exchange, party.Endpoints = &settings, v.lines("endpoints")
	for _, link := range []string{settings.Base, auth.TokenURL} { // Whoever types a URL here means it to be called.
		if link != "" && !fhirclient.Endpoints(party.Endpoints).Hold(link) {
			party.Endpoints = append(party.Endpoints, link)
		}
	}
	return "base=" + settings.Base, admin.UpdateParty(v.ctx, v.Store, v.base(), party)
}

func (v *visit) checkPartner(d *partyData) (_ string, err error) {
	ctx, cancel := context.WithTimeout(v.ctx, v.Gate.Guard.QueryTime*3/4) // The rest is for showing what was found.
	defer cancel()
	d.Shown, err = v.Exchange.CheckParty(ctx, d.ID)
	return "", err
}
