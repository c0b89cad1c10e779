// Package demo adds sample parties, and orders for synthetic patients: some months of history,
// and today's as a client of the API. Running it again adds nothing twice.
package demo

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/datadir"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// TokenFile names the file in the data folder that holds a sample party's token.
func TokenFile(party order.PartyID) string { return string(party) + ".token" }

type client struct {
	api    http.Handler
	base   fhir.Base
	tokens map[order.PartyID]string
}

// Add adds what is missing of the samples, and leaves the parties' tokens in the data folder.
func Add(ctx context.Context, api http.Handler, db *store.Store, base fhir.Base, dir datadir.Dir) (err error) {
	c := client{api, base, map[order.PartyID]string{}}
	for id, name := range names {
		if c.tokens[id], err = register(ctx, db, base, dir, store.Party{ID: id, Name: name}); err != nil {
			return err
		}
	}
	if err := addPast(ctx, db, base); err != nil {
		return err
	}
	for i, s := range stories {
		if err := c.tell(ctx, i, s); err != nil {
			return err
		}
	}
	if err := AddPeople(ctx, db); err != nil {
		return err
	}
	if err := c.handOut(ctx, db, Clinic); err != nil {
		return err
	}
	return c.handOut(ctx, db, Lab)
}

func register(ctx context.Context, db *store.Store, base fhir.Base, dir datadir.Dir, party store.Party) (string, error) {
	token, err := dir.ReadSecret(TokenFile(party.ID))
	if err != nil {
		return "", err
	}
	if bearer, err := db.Bearer(ctx, token); bearer.Party == party.ID || err != nil {
		return token, err
	}
	issued, err := admin.AddParty(ctx, db, base, party)
	if fhir.Is(err, fhir.Conflict) {
		issued, err = admin.ReplaceTokens(ctx, db, party.ID)
	}
	if err != nil {
		return "", err
	}
	return issued.Secret, dir.WriteSecret(TokenFile(party.ID), issued.Secret)
}

// call goes through the API's own handler, so it needs neither the port nor a certificate.
func (c client) call(ctx context.Context, as order.PartyID, method, path string, body []byte) (int, *fhir.Resource, error) {
	request, answer := httptest.NewRequestWithContext(ctx, method, c.base.URL(path), bytes.NewReader(body)), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer "+c.tokens[as])
	c.api.ServeHTTP(answer, request)
	resource, err := fhir.ParseJSON(answer.Body.Bytes())
	if err == nil && answer.Code >= http.StatusBadRequest {
		err = fmt.Errorf("%s %s: %s", method, path, resource.First("issue.diagnostics"))
	}
	return answer.Code, resource, err
}

func parameter(name, valueName string, value *fhir.Element) *fhir.Element {
	return fhir.Object(fhir.Field("name", fhir.Text(name)), fhir.Field(valueName, value))
}

func (s story) order(i int) *fhir.Resource {
	requestType := "ServiceRequest"
	if s.medication {
		requestType = "MedicationRequest"
	}
	request, _ := fhir.AsRequest(fhir.New(requestType))
	request.Add("identifier", fhir.Identifier{System: systemDemo, Value: fmt.Sprint("DEMO-", 101+i)}.Element()).
		Set("status", fhir.Text("active")).Set("intent", fhir.Text("order")).Set("priority", fhir.Text(s.priority)).
		Set(request.Facts.Service[0], fhir.TextConcept(s.service)).Set("subject", patientRef(i%presentPatients).Element()).
		Set("requester", Clinic.Reference()).Add("reasonCode", fhir.TextConcept(s.reason))
	parameters := fhir.New("Parameters").Add("parameter", parameter("request", "resource", request.Element))
	for _, party := range s.fulfillers {
		performer := fhir.Reference("Organization/" + string(party))
		if names[party] == "" {
			performer = fhir.Object(fhir.Field("display", fhir.Text(string(party))))
		}
		parameters.Add("parameter", parameter("performer", "valueReference", performer))
	}
	if s.mode != "" {
		parameters.Add("parameter", parameter("mode", "valueCode", fhir.Text(string(s.mode))))
	}
	return parameters
}

func (c client) tell(ctx context.Context, i int, s story) error {
	status, placed, err := c.call(ctx, Clinic, http.MethodPost, "$fulfill", s.order(i).JSON())
	if err != nil || status != http.StatusCreated {
		return err
	}
	request, tasks := placed.Resources()[0], placed.Resources()[1:]
	for _, step := range s.steps {
		target, parameters := tasks[max(0, slices.Index(s.fulfillers, step.by))], said(step.say...)
		if step.by == closeLoop.by && step.action == closeLoop.action {
			target = request
		}
		if step.result != "" {
			result, err := fhir.ParseStored([]byte(step.result))
			if err != nil {
				return err
			}
			parameters.Add("parameter", parameter("output", "resource", result.Value()))
		}
		if _, _, err := c.call(ctx, step.by, http.MethodPost, target.Ref().String()+"/$"+string(step.action), parameters.JSON()); err != nil {
			return err
		}
	}
	if s.due != 0 {
		_, _, err = c.call(ctx, Clinic, http.MethodPatch, tasks[0].Ref().String(),
			fmt.Appendf(nil, `[{"op":"add","path":"/restriction","value":{"period":{"end":%q}}}]`, time.Now().Add(s.due).Format(time.RFC3339)))
	}
	return err
}
