package console

import (
	"net/http"

	"github.com/orderloop/orderloop/internal/presenter"
)

type patientData struct {
	presenter.List
	Patient presenter.PatientRecord
	// Placed is set when the user has come from placing several orders.
	Placed bool
}

// patientPage lists all of one patient's orders that the viewer has a part in.
func (v *visit) patientPage() (err error) {
	data := &patientData{Placed: v.field("done") != ""}
	if data.Patient, err = v.presenter.PatientRecord(v.ctx, v.caller.Party, v.c.Param("id")); err != nil {
		return err
	}
	if data.List, err = v.presenter.List(v.ctx, presenter.Filter{PatientID: data.Patient.ID, After: v.field("after")}, pageSize); err != nil {
		return err
	}
	return v.render(http.StatusOK, "patient", page{Title: "Patient", Data: data})
}

// BirthDay writes a date of birth so that the day cannot be taken for the month.
func (page) BirthDay(born string) string { return presenter.BirthDay(born) }

// NewOrderFor is the address of the New order form with a patient picked. The operator orders for the party whose patient it is.
func (p page) NewOrderFor(patient presenter.PatientRecord) string {
	if p.isOperator() && patient.Keeper.ID.IsParty() {
		return p.Link("/new", "patient", patient.ID, "as", patient.Keeper.ID)
	}
	return p.Link("/new", "patient", patient.ID)
}
