package console

import (
	"net/http"

	"github.com/orderloop/orderloop/internal/presenter"
)

type auditData struct {
	// Found has the matches of the search, until one of them is chosen.
	Found []presenter.PatientRecord
	More  bool
	*presenter.Trail
}

func (v *visit) auditTrail() (err error) {
	if err := v.requireOperator(); err != nil {
		return err
	}
	var d auditData
	if id := v.field("patient"); id != "" {
		d.Trail, err = v.presenter.AuditTrail(v.ctx, id, v.field("older"))
	} else if words := v.field("q"); words != "" {
		const most = 50
		d.Found, d.More, err = v.presenter.FindPatients(v.ctx, v.caller.Party, words, most)
	}
	if err != nil {
		return v.retry("audit", page{Title: "Audit trail", Data: auditData{}}, err)
	}
	return v.render(http.StatusOK, "audit", page{Title: "Audit trail", Data: d})
}
