package order_test

import (
	"os"
	"strconv"
	"testing"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/seeded"
)

func TestMain(m *testing.M) {
	seeded.Rapid("1500")
	os.Exit(m.Run())
}

const (
	placer   order.PartyID = "clinic"
	lab      order.PartyID = "lab"
	otherLab order.PartyID = "other-lab"
	skipper  order.PartyID = "skipper"
	obliging order.PartyID = "obliging"
	listed   order.PartyID = "listed"
	stranger order.PartyID = "stranger"
)

var proposal = fhir.Ref{Type: "ServiceRequest", ID: "proposal"}

func newEnv() order.Env {
	made := 0
	return order.Env{
		Settings: map[order.PartyID]order.PartySettings{skipper: {SkipSteps: true}, obliging: {AcceptCancellations: true}},
		NewID:    func() order.TaskID { made++; return order.TaskID("t" + strconv.Itoa(made)) },
	}
}

func candidates(parties ...order.PartyID) []order.Candidate {
	var all []order.Candidate
	for _, party := range parties {
		if party != "" {
			all = append(all, order.Candidate{Party: party, Owner: fhir.Reference("Organization/" + string(party))})
		}
	}
	return all
}

func coordination(id order.TaskID, owner order.PartyID, status order.Status) order.Task {
	t := order.Task{ID: id, Kind: order.Coordination, Status: status, Creator: placer, Placer: placer, Round: 1}
	for _, candidate := range candidates(owner) {
		t = t.OwnedBy(candidate)
	}
	return t
}

func activeOrder(tasks ...order.Task) *order.Order {
	request := &order.Request{Ref: fhir.Ref{Type: "ServiceRequest", ID: "request"}, Status: fhir.RequestActive, Fulfilments: 1}
	return &order.Order{ID: "order", Placer: placer, Request: request, Tasks: tasks, Rounds: min(len(tasks), 1)}
}
