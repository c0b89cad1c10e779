package console

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/store"
)

var tokensTab = partyTab{Name: "tokens", Label: "Tokens", operatorOnly: true, load: (*visit).loadTokens, actions: map[string]partyAction{
	"add": once(func(v *visit, d *partyData) (string, error) {
		request := admin.TokenRequest{Label: v.field("label"), ExpiresIn: v.field("expires_in"), ReadOnly: v.field("read_only") != ""}
		if scopes := v.field("scope"); scopes != "" {
			request.Scope = &scopes
		}
		return d.show(admin.AddToken(v.ctx, v.Store, d.ID, request))
	}),
	"rotate": once(func(v *visit, d *partyData) (string, error) {
		return d.show(admin.RotateToken(v.ctx, v.Store, d.ID, v.field("token_id"), "1d"))
	}),
	"revoke": func(v *visit, d *partyData) (string, error) {
		return "token_id=" + v.field("token_id"), admin.RevokeToken(v.ctx, v.Store, d.ID, v.field("token_id"))
	},
}}

func (d *partyData) show(issued admin.Issued, err error) (string, error) {
	d.Shown = issued
	return issued.String(), err
}

func (v *visit) loadTokens(d *partyData) (any, error) {
	tokens, err := v.Store.Tokens(v.ctx, d.ID)
	return slices.DeleteFunc(tokens, func(t store.Token) bool { return t.Expires != nil && !t.Expires.After(time.Now()) }), err
}
