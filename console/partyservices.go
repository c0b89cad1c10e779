package console

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

var servicesTab = partyTab{Name: "services", Label: "Services", partyOnly: true, load: (*visit).loadServices, actions: map[string]partyAction{
	"add": (*visit).addService, "remove": (*visit).withdrawService, "approve": byOperator((*visit).approveService),
}}

const serviceType = "HealthcareService"

type serviceRow struct {
	ID, Name, Codes, Phone string
	Version                int
	Approved               bool
	// By names who entered it, if that is neither the party nor the operator.
	By string
}

func (v *visit) servicesOf(party order.PartyID) ([]*store.Record, error) {
	services, err := v.Store.Find(v.ctx, v.caller.Party, search.Referring(serviceType, "organization", party.Organization()))
	return slices.DeleteFunc(services, func(r *store.Record) bool {
		return r.Resource.Get("active") != nil && !r.Resource.Get("active").True()
	}), err
}

func (v *visit) loadServices(d *partyData) (any, error) {
	services, err := v.servicesOf(d.ID)
	var rows []serviceRow
	for _, record := range services {
		r := record.Resource
		row := serviceRow{
			ID: record.Ref.ID, Version: record.Version, Approved: record.Routes, Phone: r.First("telecom.value").String(),
			Name: cmp.Or(r.Get("name").String(), fhir.Plain(r.First("type")), "Unnamed"),
		}
		for _, code := range fhir.Codings(slices.Concat(r.All("type"), r.All("category"), r.All("specialty"))...) {
			row.Codes = strings.TrimPrefix(row.Codes+", "+code.System+" "+code.Code, ", ")
		}
		if record.Creator != d.ID && record.Creator != order.Operator {
			row.By = v.presenter.Party(record.Creator).Name
		}
		rows = append(rows, row)
	}
	slices.SortStableFunc(rows, func(a, b serviceRow) int { return cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) })
	return rows, err
}

// submitFor writes a directory entry in a party's name, also when it is the operator who types it, so that the party can change it later.
func (v *visit) submitFor(party order.PartyID, in interaction.Interaction) (*fhir.Resource, error) {
	form := v.c.Request.Form
	if form.Del("as"); v.isOperator() && party.IsParty() {
		form.Set("as", string(party))
		form.Set("because", "Setting up its services")
	}
	results, err := v.submit(in)
	if err != nil {
		return nil, err
	}
	return results[0].Resource, nil
}

func (v *visit) addService(d *partyData) (string, error) {
	name, code := v.field("name"), fhir.Coding{System: v.field("system"), Code: v.field("code")}
	kind := fhir.TextConcept(name)
	switch {
	case name == "":
		return "", errEmpty("Name")
	case code.Code != "" && code.System == "":
		return "", errEmpty("Code system")
	case code.Code != "":
		kind = code.Concept(name)
	}
	service := fhir.New(serviceType).Set("active", fhir.Boolean(true)).Set("providedBy", d.ID.Reference()).
		Add("type", kind).Set("name", fhir.Text(name))
	if phone := v.field("phone"); phone != "" {
		service.Add("telecom", fhir.Object(fhir.Field("system", fhir.Text("phone")), fhir.Field("value", fhir.Text(phone))))
	}
	stored, err := v.submitFor(d.ID, interaction.Interaction{Kind: interaction.Create, Type: serviceType, Resource: service})
	if err != nil {
		return "", err
	}
	if v.isOperator() {
		return stored.Ref().String(), admin.Approve(v.ctx, v.Store, stored.Ref(), func(version int) bool { return version == stored.Version() })
	}
	return stored.Ref().String(), admin.AskApproval(v.ctx, v.Store)
}

// namedService returns the service that the form is about, if it is still as the page showed it.
func (v *visit) namedService(d *partyData) (*store.Record, error) {
	services, err := v.servicesOf(d.ID)
	for _, record := range services {
		if record.Ref.ID == v.field("service") && strconv.Itoa(record.Version) == v.field("version") {
			return record, err
		}
	}
	return nil, fhir.ErrorOr(err, fhir.Errorf(fhir.Stale, "This service has changed since you opened the page. Nothing was done. Look at it again."))
}

func (v *visit) withdrawService(d *partyData) (string, error) {
	record, err := v.namedService(d)
	if err != nil {
		return "", err
	}
	if !v.isOperator() && record.Creator != d.ID {
		return "", fhir.Errorf(fhir.Forbidden, "This service was entered by somebody else. Ask the operator to remove it.")
	}
	_, err = v.submitFor(record.Creator, interaction.Interaction{
		Kind: interaction.Update, Type: serviceType, ID: record.Ref.ID, IfMatch: v.field("version"),
		Resource: record.Resource.Clone().Set("active", fhir.Boolean(false)),
	})
	return record.Ref.String(), err
}

func (v *visit) approveService(d *partyData) (string, error) {
	record, err := v.namedService(d)
	if err != nil {
		return "", err
	}
	return record.Ref.String(), admin.Approve(v.ctx, v.Store, record.Ref, func(version int) bool { return version == record.Version })
}
