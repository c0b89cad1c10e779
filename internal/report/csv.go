package report

import (
	"bytes"
	"encoding/csv"
	"strconv"
	"strings"
	"unicode"

	"github.com/orderloop/orderloop/internal/order"
)

// firstStages is how many stages have their columns before closed_not_done. A new column goes at the end, so that none ever moves.
const firstStages = 10

// CSV returns one line for each row.
func CSV(rows []*Row) []byte {
	header := strings.Fields("period placer fulfiller placed open closed withdrawn closure_rate overdue rejected")
	for i, stage := range order.Stages {
		if i == firstStages {
			header = append(append(header, "closed_not_done"), timeHeader("critical")...)
			header = append(append(header, "no_shows"), timeHeader("first_appointment")...)
		}
		header = append(header, timeHeader(string(stage))...)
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
		for i, stage := range order.Stages {
			if i == firstStages {
				line = append(append(line, strconv.Itoa(row.ClosedNotDone)), row.Critical.cells()...)
				line = append(append(line, strconv.Itoa(row.NoShows)), row.FirstAppointment.cells()...)
			}
			line = append(line, row.Stages[stage].cells()...)
		}
		lines = append(lines, line)
	}
	return Encode(lines)
}

func timeHeader(name string) []string {
	return []string{name + "_count", name + "_median_seconds", name + "_p90_seconds"}
}

func (t Time) cells() []string {
	if t.Count == 0 {
		return []string{"0", "", ""}
	}
	return []string{strconv.Itoa(t.Count), strconv.FormatFloat(t.Median, 'f', 3, 64), strconv.FormatFloat(t.P90, 'f', 3, 64)}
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
