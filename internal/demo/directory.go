package demo

import (
	"fmt"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// systemDemo is the system of the samples' identifiers and codes.
const systemDemo = "urn:orderloop:demo"

// offers lists what the directory says that each sample provider does. The numbers 555-01xx are reserved for fiction.
var offers = []struct {
	party       order.PartyID
	unit, phone string
	services    []string
}{
	{Clinic, "", "555-0100", nil},
	{Pharmacy, "", "555-0105", nil},
	{Lab, "Blood sciences", "555-0101", []string{
		"Full blood count", "Electrolytes", "Renal function tests", "Liver function tests", "Thyroid function tests", "Haemoglobin A1c",
		"Ferritin",
	}},
	{imaging, "Radiology", "555-0102", []string{"Chest X-ray", "Abdominal ultrasound", "CT of the abdomen", "MRI of the left knee"}},
	{heart, "Heart clinic", "555-0103", []string{"Cardiology referral", "Echocardiogram", "24-hour ECG"}},
	{hospital, "Outpatients", "555-0104", []string{"Dermatology referral", "Orthopaedic referral", "Gastroscopy"}},
}

func serviceCode(service string) *fhir.Element {
	return fhir.Coding{System: systemDemo, Code: strings.ToLower(strings.ReplaceAll(service, " ", "-"))}.Concept(service)
}

func phone(number string) *fhir.Element {
	return fhir.Object(fhir.Field("system", fhir.Text("phone")), fhir.Field("value", fhir.Text(number)))
}

// synthetic starts a resource that is labelled as test data.
func synthetic(ref fhir.Ref) *fhir.Resource {
	testData := fhir.Coding{System: "http://terminology.hl7.org/CodeSystem/v3-ActReason", Code: "HTEST"}
	return fhir.New(ref.Type).Set("id", fhir.Text(ref.ID)).Set("meta", fhir.Object(fhir.Field("security", fhir.List(testData.Element()))))
}

// directoryEntries returns the sample providers' services, and their Organizations with a phone number and an address.
func directoryEntries(organizations map[order.PartyID]*fhir.Resource) (entries []*fhir.Resource) {
	for i, offer := range offers {
		if organization := organizations[offer.party]; organization != nil && !organization.Has("telecom") {
			address := fhir.Object(fhir.Field("text", fhir.Text(fmt.Sprint(1+10*i, " Sample Street, Demoville"))))
			entries = append(entries, organization.Add("telecom", phone(offer.phone)).Add("address", address))
		}
		if offer.unit == "" {
			continue
		}
		service := synthetic(fhir.Ref{Type: "HealthcareService", ID: string(offer.party) + "-services"}).
			Set("providedBy", offer.party.Reference()).Set("name", fhir.Text(offer.unit))
		for _, name := range offer.services {
			service.Add("type", serviceCode(name))
		}
		entries = append(entries, service)
	}
	return entries
}

var clinicians = []string{"Dr Aspen Synthetic", "Dr Laurel Synthetic", "Dr Teak Synthetic"}

func clinician(i int) *fhir.Resource {
	i %= len(clinicians)
	return synthetic(fhir.Ref{Type: "Practitioner", ID: fmt.Sprint("demo-clinician-", i+1)}).
		Add("name", fhir.Object(fhir.Field("text", fhir.Text(clinicians[i]))))
}

// patients gives each synthetic patient's given name, date of birth and sex. Their family name is Synthetic.
// The first presentPatients have the orders of today, and the others those of the past.
var patients = [][3]string{
	{"Alder", "1958-03-14", "male"}, {"Birch", "1971-11-02", "male"}, {"Cedar", "1944-07-23", "male"},
	{"Hazel", "1989-01-30", "female"}, {"Rowan", "2012-09-08", "female"}, {"Willow", "1966-05-19", "female"},
	{"Acacia", "1952-12-05", "female"}, {"Basil", "1939-04-17", "male"}, {"Clover", "1995-08-26", "female"},
	{"Dahlia", "1961-02-11", "female"}, {"Elm", "1977-06-30", "male"}, {"Fern", "1983-10-09", "female"},
	{"Heath", "1949-01-21", "male"}, {"Iris", "1936-09-13", "female"}, {"Juniper", "2001-03-03", "other"},
	{"Larch", "1968-07-07", "male"}, {"Myrtle", "1955-11-28", "female"}, {"ياسمين", "1974-05-15", "female"},
	{"Olive", "1947-08-01", "female"}, {"Reed", "1986-12-19", "male"}, {"Sorrel", "1963-04-04", "male"},
	{"Tansy", "1992-06-22", "female"}, {"Yarrow", "1957-10-31", "male"},
}

const presentPatients = 6

func patientRef(i int) fhir.Ref {
	if i > 0 {
		return fhir.Ref{Type: "Patient", ID: fmt.Sprint("demo-patient-", i+1)}
	}
	return fhir.Ref{Type: "Patient", ID: "demo-patient"}
}

func patient(i int) *fhir.Resource {
	return synthetic(patientRef(i)).Add("identifier", fhir.Identifier{System: systemDemo, Value: fmt.Sprint("SYN-", 1001+i)}.Element()).
		Add("name", fhir.Object(fhir.Field("family", fhir.Text("Synthetic")), fhir.Field("given", fhir.List(fhir.Text(patients[i][0]))))).
		Add("telecom", phone(fmt.Sprint("555-01", 20+i))).Set("gender", fhir.Text(patients[i][2])).Set("birthDate", fhir.Text(patients[i][1]))
}
