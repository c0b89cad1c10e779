package console

import (
	"encoding/hex"
	"net/http"
	"time"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

type accountData struct {
	store.Person
	Choices []choice
	Keys    []passkey
}

type passkey struct {
	ID      string
	Created time.Time
	Used    *time.Time
}

func (v *visit) loadAccount() (page, error) {
	if v.caller.Account == nil {
		return page{}, fhir.Errorf(fhir.Forbidden, "You are signed in with a token or through your organisation, so you have no account here.")
	}
	d := accountData{Person: *v.caller.Account}
	contact, err := v.Store.Contact(v.ctx, d.ID)
	if contact == nil {
		return page{}, fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "Your account has no address. Ask an administrator to save it again."))
	}
	d.Choices = choicesOf(d.Party, contact.Alerts)
	keys, err := v.Store.Passkeys(v.ctx, d.ID)
	for _, key := range keys {
		d.Keys = append(d.Keys, passkey{hex.EncodeToString(key.ID), key.Created, key.Used})
	}
	return page{Title: "Your account", Data: d}, err
}

func (v *visit) account() error {
	p, err := v.loadAccount()
	if err != nil {
		return err
	}
	return v.render(http.StatusOK, "account", p)
}

func (v *visit) changeAccount() error {
	p, err := v.loadAccount()
	if err != nil {
		return err
	}
	next, err := v.applyToAccount(*v.caller.Account)
	if err != nil {
		return v.retry("account", p, err)
	}
	v.auditSetUp("")
	return v.redirect(next)
}

// applyToAccount does what the form says, and returns the page to go on to.
func (v *visit) applyToAccount(self store.Person) (next string, err error) {
	switch do := v.field("do"); do {
	case "choose":
		return "/console/account?done=choose", admin.ChooseAlerts(v.ctx, v.Store, self, v.choices(self.Party))
	case "test":
		return "/console/account?done=test", v.testContact(self.Party, self.ID)
	case "change-sign-in", "remove-passkey":
		if err := v.caller.RequireRecent(); err != nil {
			return "", err
		}
		if do == "remove-passkey" {
			id, _ := hex.DecodeString(v.field("id")) // No passkey has an empty id.
			return "/console/sign-in", admin.RemovePasskey(v.ctx, v.Store, self, id)
		}
		invited, err := admin.Reinvite(v.ctx, v.Store, self)
		return invited.Link(""), err
	default:
		return "", errNoSuchButton()
	}
}
