package worklist

import "github.com/orderloop/orderloop/internal/fhir"

// Person is a member of a party's staff, to whom its part in an order can be handed.
type Person struct {
	Issuer  string `json:"issuer"`
	Subject string `json:"subject"`
	Name    string `json:"name,omitempty"`
}

// PersonKey identifies a person, as system|value.
type PersonKey string

// Key returns the person's key, which is empty for nobody.
func (p Person) Key() PersonKey {
	if p.Subject == "" {
		return ""
	}
	return PersonKey(p.Issuer + "|" + p.Subject)
}

// Reference names the person, or is nil for nobody.
func (p Person) Reference() *fhir.Element {
	if p.Subject == "" {
		return nil
	}
	return fhir.Object(fhir.Field("identifier", fhir.Identifier{System: p.Issuer, Value: p.Subject}.Element()),
		fhir.Field("display", fhir.Text(p.Name)))
}
