package console

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/write"
)

type actionData struct {
	*orderData
	On     *presenter.Target
	Action order.Action
	Label  string
	Inputs []input
	// Possible is false once the order has moved on.
	Possible bool
	// Version is the one that the form will be sent against.
	Version string
}

// ClosesLoop reports whether the action is the placer's completing of its Request.
func (d *actionData) ClosesLoop() bool { return d.On.Kind == "" && d.Action == order.Complete }

// ShowsResults reports whether to take the action is to say that the results have been seen.
func (d *actionData) ShowsResults() bool {
	return d.ClosesLoop() || (d.On.Kind == order.Review && d.Action == order.Acknowledge)
}

func (v *visit) loadAction() (*actionData, error) {
	o, err := v.load()
	if err != nil {
		return nil, err
	}
	data := &actionData{orderData: o, On: o.Target(v.field("on")), Action: order.Action(v.field("action"))}
	if data.On == nil || forms[data.Action].label == "" {
		return nil, fhir.Errorf(fhir.NotFound, "This order has no such task or action. Open the order again.")
	}
	f := formFor(data.On, data.Action)
	data.Label, data.Inputs, data.Possible = f.label, f.inputs, slices.Contains(data.On.Actions, data.Action)
	data.Version = strconv.Itoa(data.On.Version)
	return data, nil
}

const changedMeanwhile = "The order has changed since you opened it, so nothing was done. "

func (v *visit) actionPage() error {
	data, err := v.loadAction()
	if err != nil {
		return err
	}
	if !data.Possible {
		return v.retry("act", page{Title: data.Label, Data: data}, data.errImpossible())
	}
	p := page{Title: data.Label, Data: data}
	if seen := v.field("version"); seen != "" && seen != data.Version {
		p.Problem = "The order has changed since you opened it. Look at its timeline before you go on."
	}
	return v.render(http.StatusOK, "act", p)
}

func (d *actionData) errImpossible() error {
	return fhir.Errorf(fhir.Conflict, "%sIt is now %s, and “%s” is not open to you.", changedMeanwhile, strings.ToLower(presenter.Spaced(d.On.Status)), d.Label)
}

func (v *visit) act() error {
	data, err := v.loadAction()
	if err != nil {
		return err
	}
	in, err := v.operation(data)
	var results []interaction.Result
	if v.field("key") == "" { // A double click on a button.
		v.c.Request.Form.Set("key", data.On.Ref+" "+v.field("version")+" "+string(data.Action))
	}
	if err == nil {
		results, err = v.submit(in)
	}
	switch {
	case err == nil && data.Action == order.AcceptAlternative:
		return v.toOrder(results[0].Resource, data.Action)
	case err == nil:
		return v.redirect("/console/orders/" + v.c.Param("id") + queryString(map[string][]string{}, "done", data.Action, "as", v.field("as")))
	case !data.Possible && (fhir.Is(err, fhir.Stale) || fhir.Is(err, fhir.Conflict)):
		err = data.errImpossible()
	case fhir.Is(err, fhir.Stale) && data.ShowsResults():
		err = fhir.Errorf(fhir.Stale, "%sThe results are shown below as they are now. Look at them before you go on.", changedMeanwhile)
	case fhir.Is(err, fhir.Stale):
		err = fhir.Errorf(fhir.Stale, "%sLook at its timeline. If this still applies, send it again.", changedMeanwhile)
	default:
		data.Version = v.field("version")
	}
	return v.retry("act", page{Title: data.Label, Data: data}, err)
}

// operation turns a filled form into the operation of the same name.
func (v *visit) operation(data *actionData) (interaction.Interaction, error) {
	_, ref, _ := fhir.SplitLiteral(data.On.Ref)
	parameters := fhir.New("Parameters")
	for _, in := range data.Inputs {
		switch value := v.field(in.Name); {
		case value == "" && in.Required:
			return interaction.Interaction{}, errEmpty(in.Label)
		case value == "":
		case in.Kind == "checkbox":
			parameters.Add("parameter", parameter(in.Name, "valueBoolean", fhir.Boolean(true)))
		case in.Kind == "alternative":
			parameters.Add("parameter", parameter(in.Name, "valueReference", fhir.Reference(value)))
		case in.Kind == "party":
			parameters.Add("parameter", parameter(in.Name, "valueReference", fhir.Reference("Organization/"+value)))
		case in.Name == "service":
			parameters.Add("parameter", parameter("output", "resource", v.presenter.Proposal(data.Order, value).Value()))
		default:
			parameters.Add("parameter", parameter(in.Name, "valueString", fhir.Text(value)))
		}
	}
	if data.ClosesLoop() { // A form that does not say what it showed has shown nothing.
		parameters.Add("parameter", parameter("seen", "valueString", fhir.Text(cmp.Or(v.field("seen"), "0"))))
	}
	return interaction.Interaction{
		Kind: interaction.Operate, Type: ref.Type, ID: ref.ID, Operation: string(data.Action), Resource: parameters, IfMatch: cmp.Or(v.field("version"), "0"),
	}, nil
}

func errEmpty(label string) error {
	return fhir.Errorf(fhir.Invalid, "Fill in “%s”. Nothing was done.", label)
}

func parameter(name, valueName string, value *fhir.Element) *fhir.Element {
	if value == nil {
		return nil
	}
	return fhir.Object(fhir.Field("name", fhir.Text(name)), fhir.Field(valueName, value))
}

// submit sends entries as one command, in the name of the caller or of the party that the operator acts for.
func (v *visit) submit(entries ...interaction.Interaction) (_ []interaction.Result, err error) {
	const maxKey = 200
	caller := v.caller
	if as := v.field("as"); as != "" {
		if caller, err = v.Gate.ActFor(v.ctx, caller, order.PartyID(as), v.field("because")); err != nil {
			return nil, err
		}
		if caller.Reason == "" {
			return nil, errEmpty("Why you act for this party")
		}
	}
	cmd := write.Command{Actor: caller.Actor, Reason: caller.Reason, Scopes: caller.Scopes, Origin: caller.Origin, Base: v.base(), Entries: entries}
	if key := v.field("key"); key != "" && len(key) <= maxKey {
		cmd.IdempotencyKey = "console\n" + key // No header can hold a line break, so this is no client's key.
	}
	if len(entries) > 1 {
		cmd.Form = write.Transaction
	}
	for _, in := range entries {
		if _, err := fhir.Check(in.Resource); err != nil {
			return nil, err
		}
		if in.Kind == interaction.Operate && in.Definition() == nil {
			return nil, fhir.Errorf(fhir.NotFound, "A %s has no such action.", in.Type)
		}
		if err := in.Check(); err != nil {
			return nil, err
		}
	}
	outcome, err := v.Commands.Submit(v.ctx, cmd)
	return outcome.Results, err
}
