package main

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/demo"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

const operatorTokenFile = "operator.token"

// ensureOperator makes sure that somebody can be the operator. With a private
// database the file in the data folder is the truth, so deleting it replaces
// the token. On a shared one only the first replica makes a token.
func (s *service) ensureOperator(ctx context.Context) error {
	if s.role == roleWorker {
		return nil
	}
	return s.store.Write(ctx, func(tx *store.Tx) error {
		tx.LockNames("tokens " + string(order.Operator))
		tokens, err := tx.Tokens(ctx, order.Operator)
		if err != nil || (len(tokens) > 0 && s.operatorToken == "" && s.database.url != "") {
			return err
		}
		token := s.operatorToken
		if token == "" {
			if token, err = s.tokenFromFile(); err != nil {
				return fmt.Errorf("keep the operator's token: %w; or give one with ORDERLOOP_OPERATOR_TOKEN", err)
			}
		}
		tx.SetStartUpToken(token)
		return nil
	})
}

// tokenFromFile writes the file before the token is stored, so no token is ever in force that nobody has.
func (s *service) tokenFromFile() (string, error) {
	token, err := s.database.dir().ReadSecret(operatorTokenFile)
	if err != nil || len(token) >= minTokenLength {
		return token, err
	}
	token = store.NewToken()
	return token, s.database.dir().WriteSecret(operatorTokenFile, token)
}

// greet says that the server is ready, and where to go next.
func (s *service) greet(ctx context.Context) error {
	alerts, err := s.sayWhoIsTold(ctx)
	if err != nil {
		return err
	}
	if s.role == roleWorker {
		say(s.out, "%sOrderloop's worker is ready. %s", alerts, s.running.URL)
		return nil
	}
	setUp, err := s.offerSetUp(ctx)
	if err != nil {
		return err
	}
	dir, url := s.database.dir(), s.running.URL
	bearer := func(file string) string { return `-H "Authorization: Bearer $(cat ` + shellWord(dir.Path(file)) + `)"` }
	greeting := "\nOrderloop is ready at " + url + "/fhir\nThe console is at " + url + "/console\n" + alerts + setUp
	token, _ := dir.ReadSecret(operatorTokenFile)
	if holder, err := s.store.Bearer(ctx, cmp.Or(s.operatorToken, token)); err != nil {
		return err
	} else if holder.Party == "" && holder.ID != uuid.Nil {
		greeting += "\nThe operator's start-up token has been ended. If you have no other, run: orderloop token add @operator\n"
	} else if holder.Party != "" && s.operatorToken == "" {
		greeting += "\nThe operator's token is in " + dir.Path(operatorTokenFile) + ". Register a party:\n" +
			"  curl " + bearer(operatorTokenFile) + ` -d '{"id":"lab","name":"The laboratory"}' ` + url + "/admin/parties\n"
	}
	if s.demo {
		links, err := s.signInLinks(ctx)
		if err != nil {
			return err
		}
		greeting += "\nThe demo has orders for synthetic patients. One escalates a minute after the first start.\n" +
			"Each of these links signs in to the console once:\n" + links + "See the laboratory's worklist in FHIR:\n" +
			"  curl " + bearer(demo.TokenFile(demo.Lab)) + " '" + url + "/fhir/Task?status=requested&_pretty=true'\n" +
			"The README takes an order from placed to completed in five calls.\n"
	}
	say(s.out, "%s\nCtrl-C stops it.", greeting)
	return nil
}

// signInLinks signs in as the operator, and as the first of each sample party's people.
func (s *service) signInLinks(ctx context.Context) (lines string, err error) {
	add := func(as, link string) {
		lines += fmt.Sprintf("  as the %-10s  %s/console/sign-in?link=%s\n", as, s.siteURL(), link)
	}
	token, err := s.database.dir().ReadSecret(operatorTokenFile)
	if err != nil {
		return "", err
	}
	if link, err := s.gate.Link(ctx, cmp.Or(s.operatorToken, token)); err == nil {
		add("operator", link)
	} else if !fhir.Is(err, fhir.Unauthenticated) { // Another replica may have the operator's token.
		return "", err
	}
	for _, viewer := range []struct {
		as    string
		party order.PartyID
	}{{"clinic", demo.Clinic}, {"laboratory", demo.Lab}} {
		link, err := s.gate.LinkFor(ctx, demo.Administrator(s.store, viewer.party))
		if err != nil {
			return "", err
		}
		add(viewer.as, link)
	}
	return lines, nil
}

var plainWord = regexp.MustCompile(`^[\w./-]+$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
