package console

import (
	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

var peopleTab = partyTab{Name: "people", Label: "People", load: (*visit).loadPeople, actions: map[string]partyAction{
	"invite": once((*visit).invitePerson), "reset": once((*visit).resetPerson), "change": (*visit).changePerson,
	"disable": func(v *visit, d *partyData) (string, error) {
		return v.updatePerson(d, admin.PersonRequest{Disabled: new(true)})
	},
	"enable": func(v *visit, d *partyData) (string, error) {
		return v.updatePerson(d, admin.PersonRequest{Disabled: new(false)})
	},
}}

type peopleData struct {
	People []store.Person
	Roles  []store.Role
	// Self is the viewer's own id, if they have one.
	Self string
}

// invitation is shown once, to the administrator who passes it on.
type invitation struct {
	store.Person
	Link string
}

func (v *visit) loadPeople(d *partyData) (any, error) {
	people, err := v.Store.People(v.ctx, d.ID)
	data := peopleData{People: people, Roles: admin.RolesFor(d.ID)}
	if v.caller.Account != nil {
		data.Self = v.caller.Account.ID.String()
	}
	return data, err
}

func (v *visit) invitePerson(d *partyData) (string, error) {
	request := admin.PersonRequest{Name: v.field("name"), Email: v.field("email"), Role: store.Role(v.field("role"))}
	invited, err := admin.InvitePerson(v.ctx, v.Store, d.ID, request)
	d.Shown = invitation{invited.Person, invited.Link(v.root())}
	return invited.String(), err
}

// isSelf reports whether the form is about the viewer, who must not lock themselves out.
func (v *visit) isSelf() bool {
	id, _ := uuid.Parse(v.field("person")) // Nobody has the zero id.
	return v.caller.Account != nil && v.caller.Account.ID == id
}

func errSelf() error {
	return fhir.Errorf(fhir.Conflict, "You cannot reset or disable yourself, or change your own role. Another administrator can.")
}

func (v *visit) resetPerson(d *partyData) (string, error) {
	if v.isSelf() {
		return "", errSelf()
	}
	invited, err := admin.ResetPerson(v.ctx, v.Store, d.ID, v.field("person"))
	d.Shown = invitation{invited.Person, invited.Link(v.root())}
	return invited.String(), err
}

func (v *visit) changePerson(d *partyData) (string, error) {
	return v.updatePerson(d, admin.PersonRequest{Name: v.field("new-name"), Email: v.field("new-email"), Role: store.Role(v.field("new-role"))})
}

func (v *visit) updatePerson(d *partyData, request admin.PersonRequest) (string, error) {
	if v.isSelf() && (request.Disabled != nil || (request.Role != "" && request.Role != v.caller.Account.Role)) {
		return "", errSelf()
	}
	person, err := admin.UpdatePerson(v.ctx, v.Store, d.ID, v.field("person"), request)
	return person.String(), err
}
