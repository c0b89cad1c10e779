package report

import (
	"bytes"
	"encoding/csv"
	"strconv"
	"strings"
	"unicode"

	"github.com/orderloop/orderloop/internal/order"
)

// CSV returns one line for each row.
func CSV(rows []*Row) []byte {
	header := strings.Fields("period placer fulfiller placed open closed withdrawn closure_rate overdue rejected")
	for _, stage := range order.Stages {
		header = append(header, string(stage)+"_count", string(stage)+"_median_seconds", string(stage)+"_p90_seconds")
	}
	lines := [][]string{header}
	for _, row := range rows {
		rate, rejected := "", 0
		if row.ClosureRate != nil {
			rate = strconv.FormatFloat(*row.ClosureRate, 'f', 4, 64)
		}
		for _, rejection := range row.Rejections {
			rejected += rejection.Count
		}
		line := append(row.cells(), strconv.Itoa(row.Placed), strconv.Itoa(row.Open), strconv.Itoa(row.Closed), strconv.Itoa(row.Withdrawn),
			rate, strconv.Itoa(row.Overdue), strconv.Itoa(rejected))
		for _, stage := range order.Stages {
			if took := row.Stages[stage]; took.Count > 0 {
				line = append(line, strconv.Itoa(took.Count), strconv.FormatFloat(took.Median, 'f', 3, 64), strconv.FormatFloat(took.P90, 'f', 3, 64))
			} else {
				line = append(line, "0", "", "")
			}
		}
		lines = append(lines, line)
	}
	return Encode(lines)
}

// RejectionsCSV returns one line for each reason in each row.
func RejectionsCSV(rows []*Row) []byte {
	lines := [][]string{strings.Fields("period placer fulfiller reason count")}
	for _, row := range rows {
		for _, rejection := range row.Rejections {
			lines = append(lines, append(row.cells(), rejection.Reason, strconv.Itoa(rejection.Count)))
		}
	}
	return Encode(lines)
}

func (g Group) cells() []string { return []string{g.Period, string(g.Placer), string(g.Fulfiller)} }

// Encode writes CSV in which no cell can run as a formula. It starts with a
// byte-order mark only if a spreadsheet would otherwise garble it.
func Encode(lines [][]string) []byte {
	for _, line := range lines {
		for i, cell := range line {
			line[i] = inert(cell)
		}
	}
	var out bytes.Buffer
	writer := csv.NewWriter(&out)
	writer.UseCRLF = true
	_ = writer.WriteAll(lines) // A buffer cannot fail.
	if bytes.ContainsFunc(out.Bytes(), func(r rune) bool { return r > unicode.MaxASCII }) {
		return append([]byte("\uFEFF"), out.Bytes()...)
	}
	return out.Bytes()
}

// inert puts an apostrophe before each place where a spreadsheet could see a
// formula begin. In many countries it also splits cells at semicolons.
func inert(cell string) string {
	var safe strings.Builder
	atStart := true
	for _, r := range cell {
		if atStart && strings.ContainsRune("=+-@＝＋－＠", r) {
			safe.WriteByte('\'')
		}
		safe.WriteRune(r)
		atStart = strings.ContainsRune(";\t\r\n", r) || (atStart && (unicode.IsSpace(r) || r == '"'))
	}
	if text := safe.String(); text != strings.TrimLeft(text, "\t\r") {
		return "'" + text
	}
	return safe.String()
}
