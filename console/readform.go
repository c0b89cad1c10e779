package console

import (
	"errors"
	"mime"
	"net/http"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
)

// maxForm bounds a form's fields. Its files have a limit of their own.
const maxForm = 1 << 20

func (v *visit) readForm() error {
	r := v.c.Request
	if err := v.parseForm(); err != nil {
		return err
	}
	for name, values := range r.Form {
		if text := strings.Join(values, ""); text != "" && !identity.IsText(text) {
			return fhir.Errorf(fhir.Unreadable, "The field %s holds characters that are not text. Nothing was done.", fhir.Quote(name))
		}
	}
	return identity.CheckOrigin(r)
}

func (v *visit) parseForm() error {
	r := v.c.Request
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if r.Method == http.MethodPost && mediaType == "multipart/form-data" {
		return v.readMultipart()
	}
	r.Body = http.MaxBytesReader(v.c.Writer, r.Body, maxForm)
	return formError(r.ParseForm())
}

// formError puts a failure to read a form into words.
func formError(err error) error {
	switch _, large := errors.AsType[*http.MaxBytesError](err); {
	case err == nil || fhir.Refusal(err) != nil:
		return err
	case large:
		return errLargeForm()
	default:
		return fhir.Errorf(fhir.Unreadable, "The form or the address cannot be read. Nothing was done.")
	}
}

func errLargeForm() error {
	return fhir.Errorf(fhir.TooLarge, "The form is larger than 1 MiB, which is the limit. Nothing was done.")
}

// field returns a value of the form or the query.
func (v *visit) field(name string) string {
	return strings.TrimSpace(strings.ReplaceAll(v.c.Request.Form.Get(name), "\r\n", "\n"))
}
