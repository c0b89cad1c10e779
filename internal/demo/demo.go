// Package demo adds sample parties, and orders for synthetic patients, through
// the same commands as any client. Running it again adds nothing twice.
package demo

import (
	"context"
	"fmt"
	"net/http"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/datadir"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// The sample parties.
const (
	Clinic   order.PartyID = "demo-clinic"
	Lab      order.PartyID = "demo-lab"
	Pharmacy order.PartyID = "demo-pharmacy"
)

var parties = []store.Party{
	{ID: Clinic, Name: "Demo Clinic"}, {ID: Lab, Name: "Demo Laboratory"}, {ID: Pharmacy, Name: "Demo Pharmacy"},
}

// TokenFile names the file in the data folder that holds a sample party's token.
func TokenFile(party order.PartyID) string { return string(party) + ".token" }

// story is an order of the clinic's, and what has happened to it since.
type story struct {
	requestType, service string
	fulfiller            order.PartyID
	steps                []order.Action
}

var stories = []story{
	{"ServiceRequest", "Full blood count", Lab, nil},
	{"ServiceRequest", "Thyroid function tests", Lab, []order.Action{order.Accept, order.Start}},
	{"ServiceRequest", "Haemoglobin A1c", Lab, []order.Action{order.Accept, order.Start, order.Complete}},
	{"ServiceRequest", "Urine culture", Lab, []order.Action{order.Accept, order.Start, order.RequestCancel}},
	{"ServiceRequest", "Bone marrow biopsy", Lab, []order.Action{order.Reject}},
	{"MedicationRequest", "Amoxicillin 500 mg capsules", Pharmacy, []order.Action{order.Accept}},
}

const patient = `{"resourceType":"Patient","id":"demo-patient","name":[{"text":"Synthetic Patient"}],
	"meta":{"security":[{"system":"http://terminology.hl7.org/CodeSystem/v3-ActReason","code":"HTEST","display":"test health data"}]}}`

// Add adds what is missing of the samples, and leaves the parties' tokens in the data folder.
func Add(ctx context.Context, commands *command.Service, base fhir.Base, dir datadir.Dir) error {
	for _, party := range parties {
		if err := register(ctx, commands.Store, base, dir, party); err != nil {
			return err
		}
	}
	submit := func(party order.PartyID, in interaction.Interaction) (interaction.Result, error) {
		outcome, err := commands.Submit(ctx, command.Command{Actor: order.Actor{Party: party}, Base: base, Steps: []interaction.Interaction{in}})
		if err != nil {
			return interaction.Result{}, err
		}
		return outcome.Results[0], nil
	}
	subject, err := fhir.ParseJSON([]byte(patient))
	if err != nil {
		return err
	}
	_, err = submit(Clinic, interaction.Interaction{Kind: interaction.Update, Type: "Patient", ID: subject.ID(), IfNoneMatch: "*", Resource: subject})
	if err != nil && !fhir.Is(err, fhir.Stale) {
		return err
	}
	for i, s := range stories {
		if err := s.tell(i+1, subject.Ref(), submit); err != nil {
			return err
		}
	}
	return nil
}

func register(ctx context.Context, db *store.Store, base fhir.Base, dir datadir.Dir, party store.Party) error {
	token, err := dir.ReadSecret(TokenFile(party.ID))
	if err != nil {
		return err
	}
	if bearer, err := db.Bearer(ctx, token); bearer == party.ID || err != nil {
		return err
	}
	if token, err = command.AddParty(ctx, db, base, party); fhir.Is(err, fhir.Conflict) {
		token, err = command.ReplaceToken(ctx, db, party.ID)
	}
	if err != nil {
		return err
	}
	return dir.WriteSecret(TokenFile(party.ID), token)
}

func (s story) tell(number int, subject fhir.Ref, submit func(order.PartyID, interaction.Interaction) (interaction.Result, error)) error {
	request, _ := fhir.AsRequest(fhir.New(s.requestType))
	request.Add("identifier", fhir.Identifier{System: "urn:orderloop:demo", Value: fmt.Sprint("order-", number)}.Element()).
		Set("status", fhir.Text("active")).Set("intent", fhir.Text("order")).Set("subject", subject.Element()).
		Set(request.Facts.Service[0], fhir.TextConcept(s.service))
	placed, err := submit(Clinic, interaction.Interaction{Kind: interaction.Operate, Operation: string(order.Fulfill), Resource: fhir.New("Parameters").Add("parameter",
		fhir.Object(fhir.Field("name", fhir.Text("request")), fhir.Field("resource", request.Element)),
		fhir.Object(fhir.Field("name", fhir.Text("performer")), fhir.Field("valueReference", fhir.Reference("Organization/"+string(s.fulfiller)))),
	)})
	if err != nil || placed.Status != http.StatusCreated {
		return err
	}
	for _, action := range s.steps {
		actor := s.fulfiller
		if action == order.RequestCancel {
			actor = Clinic
		}
		task := placed.Resource.Resources()[1]
		if _, err := submit(actor, interaction.Interaction{Kind: interaction.Operate, Operation: string(action), Type: "Task", ID: task.ID()}); err != nil {
			return err
		}
	}
	return nil
}
