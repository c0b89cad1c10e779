package e2e

import (
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestFindingOrChangingThePatientKeepsTheRestOfTheOrderForm(t *testing.T) {
	s := newScene(t)
	meant := s.Clinic.Create(SyntheticPatient().With("name", List{Words("Synthetic Quillfeather")}))
	b := signedIn(t, s.Clinic)
	b.open("/console/new?patient=" + s.Patient.Text("id"))
	b.fill("service", "Ferritin", "performer", s.Lab.ID)
	b.do(chromedp.SendKeys(chromedp.CSS("[name=indication]"), "Tiredness"))
	b.do(b.press("#patient-fields a[data-patient]"))
	b.await("#patient-search", "Find the patient")
	b.fill("find", "quill")
	b.do(b.press("#find"))
	b.await("#patient-search", "Quillfeather")
	b.do(b.press(".found a"))
	b.await("#patient-fields", "Quillfeather")
	b.follow("#new-order .actions button")
	placed := s.Lab.Only("ServiceRequest")
	require.Equal(t, meant.Ref()+" Ferritin Tiredness", placed.Text("subject.reference")+" "+placed.Text("code.text")+" "+placed.Text("reasonCode.text"))
}
