package demo

import (
	"context"
	"net/http"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// handOut shares some of a party's open orders among its people, unless any order of its has ever been handed over.
func (c client) handOut(ctx context.Context, db *store.Store, party order.PartyID) error {
	_, earlier, err := c.call(ctx, party, http.MethodGet, "Provenance?activity="+string(order.HandOver), nil)
	if err != nil || len(earlier.Resources()) > 0 {
		return err
	}
	people, err := db.Colleagues(ctx, party)
	if err != nil || len(people) == 0 {
		return err
	}
	_, waiting, err := c.call(ctx, party, http.MethodGet, "Task?code=fulfill&deadline:missing=false&_sort=deadline&_count=5", nil)
	if err != nil {
		return err
	}
	for i, task := range waiting.Resources() {
		to := fhir.New("Parameters").Add("parameter", parameter("to", "valueReference", people[i%len(people)].Reference()))
		if _, _, err := c.call(ctx, party, http.MethodPost, task.Ref().String()+"/$"+string(order.HandOver), to.JSON()); err != nil {
			return err
		}
	}
	return nil
}
