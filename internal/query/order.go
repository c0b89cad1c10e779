package query

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/orderloop/orderloop/internal/cpg"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// actions is $actions.
func (v View) actions(ctx context.Context, ref fhir.Ref) (*fhir.Resource, error) {
	record, err := v.Store.Read(ctx, v.Actor.Party, ref)
	if err != nil {
		return nil, err
	}
	possible, err := v.possible(ctx, record)
	parameters := fhir.New("Parameters")
	for _, action := range v.Permitted(ref.Type, possible) {
		parameters.Add("parameter", fhir.Object(fhir.Field("name", fhir.Text("action")), fhir.Field("valueCode", fhir.Text(string(action)))))
	}
	return parameters, err
}

// Permitted returns the actions on a type of resource, or none if the scopes do not allow them.
func (v View) Permitted(resourceType string, actions []order.Action) []order.Action {
	if !v.Scopes.Allows(resourceType, scope.Update) {
		return nil
	}
	return actions
}

func (v View) possible(ctx context.Context, record *store.Record) ([]order.Action, error) {
	request, isRequest := fhir.AsRequest(record.Resource)
	if !isRequest && record.Ref.Type != "Task" {
		if record.Creator != v.Actor.Party {
			return nil, nil
		}
		return cpg.Possible(record.Resource), nil
	}
	if record.Order == "" {
		return order.Unordered(record.Creator, request).PossibleOnRequest(v.Actor), nil
	}
	o, err := v.Store.Order(ctx, record.Order)
	switch {
	case err != nil:
		return nil, err
	case isRequest && !o.Covers(record.Ref): // A member of a group.
		return nil, nil
	case isRequest:
		return o.SeenFrom(record.Ref).PossibleOnRequest(v.Actor), nil
	}
	settings, err := v.Store.PartySettings(ctx, o.Parties()...)
	id := order.TaskID(record.Ref.ID)
	return o.Possible(id, v.Actor, slices.Contains(o.Task(id).Listed, v.Actor.Party), order.Env{Settings: settings}), err
}

// orderStatus is $order-status.
func (v View) orderStatus(ctx context.Context, args interaction.Arguments) (interaction.Result, error) {
	records, err := v.named(ctx, args)
	if err != nil {
		return interaction.Result{}, err
	}
	var current, live []order.TaskID
	for _, id := range store.OrdersOf(records) {
		o, err := v.Store.Order(ctx, id)
		if err != nil {
			return interaction.Result{}, err
		}
		if t := o.Current(v.Actor.Party); t != nil {
			current = append(current, t.ID)
			if !o.Withdrawn() {
				live = append(live, t.ID)
			}
		}
	}
	if len(live) > 0 { // A replacement may keep the identifier of the order that it ended.
		current = live
	}
	if len(current) == 0 {
		return interaction.Result{}, fhir.Errorf(fhir.NotFound, "No order was found.")
	}
	if len(current) > 1 {
		return interaction.Result{}, fhir.Errorf(fhir.Ambiguous, "%d orders match. Give the identifier's system too, or the request.", len(current))
	}
	task, err := v.Store.Read(ctx, v.Actor.Party, current[0].Ref())
	if err != nil {
		return interaction.Result{}, err
	}
	return interaction.Result{Status: http.StatusOK, Resource: task.Resource, Version: task.Version, Updated: task.Updated}, nil
}

// named returns the Requests and Tasks that the arguments of $order-status name.
func (v View) named(ctx context.Context, args interaction.Arguments) ([]*store.Record, error) {
	token, request := args.Token("identifier"), args.First("request").Value
	literal := request.String() + request.Get("reference").String()
	if (token == "") == (literal == "") {
		return nil, fhir.Errorf(fhir.Unreadable, "$order-status needs either identifier=system|value or request=Type/id.")
	}
	if ref, local := v.Base.Resolve(literal); local {
		if records, err := v.Store.ReadAll(ctx, v.Actor.Party, ref); len(records) > 0 || err != nil {
			return records, err
		}
	}
	// A Request that is elsewhere, or that has changed since the caller dropped out, is found through its Tasks.
	if token == "" {
		return v.TasksFor(ctx, fhir.Reference(literal))
	}
	terms, err := search.OfRequests(token, search.ByIdentifier)
	if err != nil {
		return nil, err
	}
	return v.tasksWith(ctx, terms, token, "identifier", "focus:identifier", "based-on:identifier")
}

// TasksFor returns the Tasks that name a Request as a Reference does.
func (v View) TasksFor(ctx context.Context, request *fhir.Element) ([]*store.Record, error) {
	if literal := request.Get("reference").String(); literal != "" {
		return v.tasksWith(ctx, search.Terms{}, search.Escape(literal), "focus", "based-on")
	}
	for _, id := range fhir.Identifiers(request.Get("identifier")) {
		return v.tasksWith(ctx, search.Terms{}, search.Escape(id.System)+"|"+search.Escape(id.Value), "focus:identifier", "based-on:identifier")
	}
	return nil, nil
}

// tasksWith finds what has one of the terms, and the Tasks that have the value in one of the parameters.
func (v View) tasksWith(ctx context.Context, terms search.Terms, value string, params ...string) ([]*store.Record, error) {
	for _, param := range params {
		q, err := v.Parser().Parse("Task", url.Values{param: {value}})
		if err != nil {
			return nil, err
		}
		more, _ := q.Criteria[0].(search.Terms)
		terms.Any = append(terms.Any, more.Any...)
	}
	return v.Store.Find(ctx, v.Actor.Party, terms)
}

// maxChain bounds the Requests between an order and a result.
const maxChain = 10

// systemResultsVersion names the identifier that the placer gives back to $complete, as the parameter seen.
const systemResultsVersion = "urn:orderloop:results-version"

// results is $results.
func (v View) results(ctx context.Context, ref fhir.Ref) (*fhir.Resource, error) {
	o, err := v.Store.OrderOf(ctx, v.Actor.Party, ref) // It is read first, so that its version is never later than the results.
	if err != nil {
		return nil, err
	}
	results, steps, err := v.ResultsOf(ctx, ref)
	if err != nil {
		return nil, err
	}
	bundle := fhir.NewBundle("searchset").Set("total", fhir.Integer(len(results)))
	if o != nil && o.Placer == v.Actor.Party {
		bundle.Set("identifier", fhir.Identifier{System: systemResultsVersion, Value: strconv.Itoa(o.Results.Version)}.Element())
	}
	bundle.AddLink("self", v.Base.URL(ref.String()+"/$"+interaction.OpResults))
	v.addEntries(bundle, "match", results)
	v.addEntries(bundle, "include", steps)
	return bundle, nil
}

// ResultsOf returns the results that lead back to a Request, and the Requests on the way.
func (v View) ResultsOf(ctx context.Context, ref fhir.Ref) (results, steps []*store.Record, err error) {
	request, err := v.Store.Read(ctx, v.Actor.Party, ref)
	if err != nil {
		return nil, nil, err
	}
	if _, isRequest := fhir.AsRequest(request.Resource); !isRequest {
		return nil, nil, fhir.Errorf(fhir.Conflict, "%s asks for work, and is no Request itself. Call $%s on its focus.", ref, interaction.OpResults)
	}
	seen := map[fhir.Ref]bool{ref: true}
	for depth, from := 0, []*store.Record{request}; depth < maxChain && len(from) > 0; depth++ {
		found, err := v.stemmingFrom(ctx, from)
		if err != nil {
			return nil, nil, err
		}
		from = nil
		for _, record := range unseen(seen, found) {
			if fhir.IsRequestType(record.Ref.Type) {
				from, steps = append(from, record), append(steps, record)
			} else {
				results = append(results, record)
			}
		}
	}
	return results, steps, nil
}

// stemmingFrom returns the results and Requests that name one of the Requests
// as their origin, a group's members, and the outputs of their Tasks.
func (v View) stemmingFrom(ctx context.Context, requests []*store.Record) ([]*store.Record, error) {
	var refs, more []fhir.Ref
	for _, record := range requests {
		request, _ := fhir.AsRequest(record.Resource)
		refs, more = append(refs, record.Ref), append(more, record.Targets(request.Members()...)...)
	}
	terms := search.StemmingFrom(refs...)
	terms.Any = slices.Concat(terms.Any, search.Referring("Task", "focus", refs...).Any, search.Referring("Task", "based-on", refs...).Any)
	found, err := v.Store.Find(ctx, v.Actor.Party, terms)
	if err != nil {
		return nil, err
	}
	found = slices.DeleteFunc(found, func(record *store.Record) bool {
		if record.Ref.Type == "Task" {
			more = append(more, record.Targets(record.Resource.All("output.valueReference")...)...)
		}
		return record.Ref.Type == "Task"
	})
	named, err := v.Store.ReadAll(ctx, v.Actor.Party, more...)
	return append(found, named...), err
}
