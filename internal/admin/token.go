package admin

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
)

// TokenRequest says what a new token is to be. The zero value is one that does all that its party may, for ever.
type TokenRequest struct {
	Label    string  `json:"label"`
	Scope    *string `json:"scope"`
	ReadOnly bool    `json:"read_only"`
	// ExpiresIn is a length of time, such as 90d.
	ExpiresIn string `json:"expires_in"`
}

// Issued is a token with its secret, which cannot be read again.
type Issued struct {
	store.Token
	Secret string `json:"token"`
	// Warnings is about a party that has just been registered.
	Warnings []string `json:"warnings,omitempty"`
}

func (r TokenRequest) token(party order.PartyID) (store.Token, error) {
	const longestLabel = 200
	t := store.Token{Party: party, Label: strings.TrimSpace(r.Label)}
	if r.Scope != nil {
		t.Scope = strings.Join(strings.Fields(*r.Scope), " ")
	}
	switch _, ignored := scope.Parse(t.Scope); {
	case r.Scope != nil && t.Scope == "":
		return t, fhir.Errorf(fhir.Invalid, "The scope is empty. Leave it out for a token that does all that its party may.").At("scope")
	case len(ignored) > 0:
		return t, fhir.Errorf(fhir.Invalid, "%s is not a scope such as system/Task.rs or system/*.cruds.", fhir.Quote(ignored[0])).At("scope")
	case r.ReadOnly && t.Scope != "":
		return t, fhir.Errorf(fhir.Invalid, "Give read_only or scope. The first is short for %s.", scope.ReadOnly).At("scope")
	case len(t.Label) > longestLabel || (t.Label != "" && !fhir.IsText(t.Label)):
		return t, fhir.Errorf(fhir.Invalid, "A label is text of up to %d bytes.", longestLabel).At("label")
	case r.ReadOnly:
		t.Scope = scope.ReadOnly
	}
	var err error
	if t.Life, err = lengthOf("expires_in", r.ExpiresIn); err == nil && t.Life == 0 && r.ExpiresIn != "" {
		err = fhir.Errorf(fhir.Invalid, "expires_in must be more than 0.").At("expires_in")
	}
	return t, err
}

func lengthOf(name, text string) (time.Duration, error) {
	span, err := policy.ParseSpan(cmp.Or(text, "0s"))
	if err != nil {
		return 0, fhir.Errorf(fhir.Invalid, "%s is wrong: %v.", name, err).At(name)
	}
	return span.Roughly(), nil
}

func issue(tx *store.Tx, t store.Token) Issued {
	if t.ID, t.Created, t.Expires = uuid.New(), tx.Now(), nil; t.Life > 0 {
		t.Expires = new(t.Created.Add(t.Life))
	}
	issued := Issued{Token: t, Secret: store.NewToken()}
	tx.AddToken(t, issued.Secret)
	return issued
}

// CheckHolder refuses an id that is neither a party's nor the operator's.
func CheckHolder(ctx context.Context, db store.Reader, party order.PartyID) error {
	if registered, err := db.IsParty(ctx, party); !registered && party != order.Operator {
		return fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "There is no party %s. The operator's id is %s.", fhir.Quote(string(party)), order.Operator))
	}
	return nil
}

// withTokens has changes to one holder's tokens take turns.
func withTokens(ctx context.Context, db *store.Store, party order.PartyID, work func(*store.Tx, []store.Token) error) error {
	return db.Write(ctx, func(tx *store.Tx) error {
		tx.LockNames("tokens " + string(party))
		if err := CheckHolder(ctx, tx.Reader, party); err != nil {
			return err
		}
		tokens, err := tx.Tokens(ctx, party)
		if err != nil {
			return err
		}
		return work(tx, tokens)
	})
}

// AddToken gives a party, or the operator, a further token.
func AddToken(ctx context.Context, db *store.Store, party order.PartyID, request TokenRequest) (issued Issued, err error) {
	err = withTokens(ctx, db, party, func(tx *store.Tx, _ []store.Token) error {
		t, err := request.token(party)
		issued = issue(tx, t)
		return err
	})
	return issued, err
}

// ReplaceTokens gives a party a new token, and ends all its others.
func ReplaceTokens(ctx context.Context, db *store.Store, party order.PartyID) (issued Issued, err error) {
	err = withTokens(ctx, db, party, func(tx *store.Tx, tokens []store.Token) error {
		for _, t := range tokens {
			tx.EndToken(t.ID, tx.Now())
		}
		issued = issue(tx, store.Token{Party: party})
		return nil
	})
	return issued, err
}

// RotateToken issues a token with the label, scope and length of life of another, which lasts for the overlap.
func RotateToken(ctx context.Context, db *store.Store, party order.PartyID, id, overlap string) (issued Issued, err error) {
	err = withTokens(ctx, db, party, func(tx *store.Tx, tokens []store.Token) error {
		t, err := tokenNamed(tokens, id)
		if err != nil {
			return err
		}
		grace, err := lengthOf("overlap", overlap)
		if err != nil {
			return err
		}
		if t.Expires != nil && !t.Expires.After(tx.Now()) {
			return fhir.Errorf(fhir.Conflict, "This token has ended. Add a new one.")
		}
		tx.EndToken(t.ID, tx.Now().Add(grace))
		issued = issue(tx, t)
		return nil
	})
	return issued, err
}

// RevokeToken ends a token at once, on every replica, with the console sessions that it opened.
func RevokeToken(ctx context.Context, db *store.Store, party order.PartyID, id string) error {
	return withTokens(ctx, db, party, func(tx *store.Tx, tokens []store.Token) error {
		t, err := tokenNamed(tokens, id)
		tx.EndToken(t.ID, tx.Now())
		return err
	})
}

func tokenNamed(tokens []store.Token, id string) (store.Token, error) {
	if i := slices.IndexFunc(tokens, func(t store.Token) bool { return t.ID.String() == id }); i >= 0 {
		return tokens[i], nil
	}
	return store.Token{}, fhir.Errorf(fhir.NotFound, "This party has no token with that token_id. List its tokens.")
}
