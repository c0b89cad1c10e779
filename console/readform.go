package console

import (
	"errors"
	"net/http"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
)

const maxForm = 1 << 20

func (v *visit) readForm() error {
	r := v.c.Request
	r.Body = http.MaxBytesReader(v.c.Writer, r.Body, maxForm)
	if err := r.ParseForm(); err != nil {
		if _, large := errors.AsType[*http.MaxBytesError](err); large {
			return fhir.Errorf(fhir.TooLarge, "The form is larger than 1 MiB, which is the limit. Nothing was done.")
		}
		return fhir.Errorf(fhir.Unreadable, "The form or the address cannot be read. Nothing was done.")
	}
	for name, values := range r.Form {
		if text := strings.Join(values, ""); text != "" && !identity.IsText(text) {
			return fhir.Errorf(fhir.Unreadable, "The field %s holds characters that are not text. Nothing was done.", fhir.Quote(name))
		}
	}
	return identity.CheckOrigin(r)
}

// field returns a value of the form or the query.
func (v *visit) field(name string) string {
	return strings.TrimSpace(strings.ReplaceAll(v.c.Request.Form.Get(name), "\r\n", "\n"))
}
