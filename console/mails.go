package console

import (
	"net/http"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

func (v *visit) mails() error {
	if v.Preview == nil {
		return fhir.Errorf(fhir.NotFound, "Only the demo shows its mails here. This site sends them.")
	}
	return v.render(http.StatusOK, "mails", page{Title: "Mails", Data: v.Preview.Mails(v.caller.Party)})
}

// Lines splits a mail's text, so that the page can make links of the lines that lead into this console.
func (p page) Lines(text string) (lines []mailLine) {
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		_, path, ours := strings.Cut(line, "/console")
		if lines = append(lines, mailLine{Text: line}); ours && strings.HasPrefix(line, "http") {
			lines[len(lines)-1].Link = p.prefix + "/console" + path
		}
	}
	return lines
}

type mailLine struct{ Text, Link string }
