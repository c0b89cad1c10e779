package demo

import (
	"bytes"
	"encoding/base64"
	"fmt"

	"github.com/orderloop/orderloop/internal/fhir"
)

// pdf returns one page with some lines of text, which hold no brackets and only ASCII.
func pdf(lines ...string) []byte {
	text := "BT /F1 12 Tf 72 760 Td 18 TL"
	for _, line := range lines {
		text += " (" + line + ") '"
	}
	text += " ET"
	objects := []string{
		"<< /Type /Catalog /Pages 2 0 R >>", "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
		"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 595 842] /Contents 4 0 R /Resources << /Font << /F1 5 0 R >> >> >>",
		fmt.Sprintf("<< /Length %d >>\nstream\n%s\nendstream", len(text), text), "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
	}
	file, index := bytes.NewBufferString("%PDF-1.4\n"), fmt.Sprintf("xref\n0 %d\n0000000000 65535 f \n", len(objects)+1)
	for i, object := range objects {
		index += fmt.Sprintf("%010d 00000 n \n", file.Len())
		fmt.Fprintf(file, "%d 0 obj\n%s\nendobj\n", i+1, object)
	}
	fmt.Fprintf(file, "%strailer\n<< /Size %d /Root 1 0 R >>\nstartxref\n%d\n%%%%EOF\n", index, len(objects)+1, file.Len())
	return file.Bytes()
}

// letter returns an Attachment that holds a short PDF.
func letter(title, says string) *fhir.Element {
	data := base64.StdEncoding.EncodeToString(pdf(title, "", says, "", "This is a synthetic sample. It is about no real person."))
	return fhir.Object(
		fhir.Field("contentType", fhir.Text("application/pdf")), fhir.Field("data", fhir.Text(data)),
		fhir.Field("title", fhir.Text(title+".pdf")),
	)
}
