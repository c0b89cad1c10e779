package console

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
)

type actionData struct {
	*orderData
	On     *presenter.Target
	Action order.Action
	Label  string
	Intro  string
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

// TakesFiles reports whether the form has a field for files.
func (d *actionData) TakesFiles() bool {
	return slices.ContainsFunc(d.Inputs, func(in input) bool { return in.Kind == filesInput })
}

// Question returns the question that the form answers, or nil.
func (d *actionData) Question() *presenter.Message {
	for _, m := range slices.Backward(d.Thread.Messages) {
		if t := d.TaskNamed(d.On.Ref); m.Label == presenter.Question && t != nil && m.From == t.Owner {
			return &m
		}
	}
	return nil
}

// Providers lists the parties that a Task can be passed on to.
func (p page) Providers(t *presenter.Task) []presenter.Party {
	return slices.DeleteFunc(slices.Clone(p.presenter.Parties), func(party presenter.Party) bool {
		return party.ID == t.Placer.ID || (t.Open && party.ID == t.Owner.ID)
	})
}

func (v *visit) loadAction() (*actionData, error) {
	o, err := v.load()
	if err != nil {
		return nil, err
	}
	data := &actionData{orderData: o, On: o.Target(v.field("on")), Action: order.Action(v.field("action"))}
	if data.On == nil || !presenter.IsAction(data.Action) {
		return nil, fhir.Errorf(fhir.NotFound, "That cannot be done on this order. Open the order again.")
	}
	f := o.formFor(data.On, data.Action)
	data.Label, data.Intro, data.Inputs, data.Possible = f.label, f.intro, f.inputs, data.On.Offers(data.Action)
	data.Version = strconv.Itoa(data.On.Version)
	if data.Action == order.ProvideInformation && data.On.Awaiting {
		data.Thread, err = v.presenter.Thread(v.ctx, o.Order)
	}
	return data, err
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
	for name, value := range v.firstValues(data) {
		v.c.Request.Form.Set(name, value)
	}
	return v.render(http.StatusOK, "act", p)
}

// firstValues returns what a form's fields hold when it is opened.
func (v *visit) firstValues(d *actionData) map[string]string {
	switch d.Action {
	case presenter.Book, presenter.MoveAppointment:
		return bookingValues(d)
	case presenter.CorrectReport:
		return map[string]string{outcome.Name: v.presenter.Copy(d.On).Get("conclusion").String()}
	case presenter.Chase:
		return map[string]string{"text": "Is there any news on this order?"}
	case presenter.Triage:
		return map[string]string{"triage": cmp.Or(d.TaskNamed(d.On.Ref).Triage, d.Priority)}
	default:
		return nil
	}
}

func (d *actionData) errImpossible() error {
	return fhir.Errorf(fhir.Conflict, "%sIt is now %s, and “%s” is not open to you.",
		changedMeanwhile, strings.ToLower(presenter.StatusName(d.On.Status)), d.Label)
}

func (v *visit) act() error {
	data, err := v.loadAction()
	if err != nil {
		return err
	}
	done := data.formName(data.On, data.Action)
	if data.Action == presenter.Book && data.Appointment(strings.Split(v.field("existing"), " ")[0]) != nil {
		done = presenter.MoveAppointment
	}
	results, err := v.submitForm(func() ([]interaction.Interaction, error) { return v.entries(data) })
	switch {
	case err == nil && data.Action == order.AcceptAlternative:
		return v.toOrder(results[0].Resource, done)
	case err == nil:
		return v.redirect("/console/orders/" + v.c.Param("id") + queryString(url.Values{}, "done", done, "as", v.field("as")))
	case !data.Possible && (fhir.Is(err, fhir.Stale) || fhir.Is(err, fhir.Conflict)):
		err = data.errImpossible()
	case fhir.Is(err, fhir.Stale) && data.ShowsResults():
		err = fhir.Errorf(fhir.Stale, "%sThe results are shown below as they are now. Look at them before you go on.", changedMeanwhile)
	case fhir.Is(err, fhir.Stale):
		err = fhir.Errorf(fhir.Stale, "%sLook at its timeline. If this still applies, send it again.", changedMeanwhile)
	default:
		data.Version = cmp.Or(v.field("version"), data.Version)
	}
	return v.retry("act", page{Title: data.Label, Data: data}, err)
}

// entries turns a filled form into a command. Whether an operation is allowed is for the rules to say.
func (v *visit) entries(d *actionData) ([]interaction.Interaction, error) {
	build := d.formFor(d.On, d.Action).entries
	if !d.Possible && presenter.IsStep(d.Action) {
		return nil, d.errImpossible()
	}
	for _, in := range d.Inputs {
		if in.Required && v.field(in.Name) == "" {
			return nil, errEmpty(in.Label)
		}
	}
	if build != nil && d.Possible {
		return build(v, d)
	}
	return append([]interaction.Interaction{v.operation(d)}, v.cancelOwnBookings(d)...), nil
}

func errEmpty(label string) error {
	return fhir.Errorf(fhir.Invalid, "Fill in “%s”. Nothing was done.", label)
}

// blank reports whether nothing was put in any of the fields.
func (v *visit) blank(inputs ...input) bool {
	return !slices.ContainsFunc(inputs, func(in input) bool { return v.field(in.Name) != "" || len(v.uploads(in.Name)) > 0 })
}
