package order_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/order"
)

var update = flag.Bool("update", false, "rewrite the diagram and tables in docs/flows.md")

const flowsPage = "../../docs/flows.md"

func TestTheManualsDiagramAndTablesAreMadeFromTheRules(t *testing.T) {
	page, err := os.ReadFile(flowsPage)
	require.NoError(t, err)
	made := "<!-- tables -->\n" + diagram() + table(order.WorkMoves) +
		"\nA cancellation, suspension, resumption or revocation request is a Task too. Its placer is the side that asks.\n" +
		table(order.ChangeRequestMoves) + "\nThe fulfiller of an [escalation](deadlines.md) is the party that it was raised for.\n" +
		table(order.EscalationMoves) + "\nA [review](results.md) is the placer's to answer.\n" + table(order.ReviewMoves) + "\nOnly its placer acts on a Request.\n" + requestTable() + "<!-- /tables -->"
	want := regexp.MustCompile(`(?s)<!-- tables -->.*<!-- /tables -->`).ReplaceAllLiteral(page, []byte(made))
	if *update {
		require.NoError(t, os.WriteFile(flowsPage, want, 0o600))
		return
	}
	require.Contains(t, string(page), made, "run go test ./internal/order -run Manual -update")
}

func TestTheManualNamesOnlyTestsThatExist(t *testing.T) {
	var code, manual []byte
	for pattern, into := range map[string]*[]byte{"../../*/*_test.go": &code, "../*/*_test.go": &code, "../../docs/*.md": &manual} {
		paths, err := filepath.Glob(pattern)
		require.NoError(t, err)
		for _, path := range paths {
			content, err := os.ReadFile(path)
			require.NoError(t, err)
			*into = append(*into, content...)
		}
	}
	named := regexp.MustCompile("`(Test\\w+)`").FindAllSubmatch(manual, -1)
	require.NotEmpty(t, named)
	for _, match := range named {
		require.Positive(t, strings.Count(string(code), "func "+string(match[1])+"("), "%s", match[1])
	}
}

// diagram leaves out entered-in-error, which can follow any status.
func diagram() string {
	var edges []string
	actions := map[string][]string{}
	node := strings.NewReplacer("-", "_").Replace
	for _, move := range order.WorkMoves {
		for _, from := range move.From {
			if move.To == "" || move.To == order.EnteredInError {
				continue
			}
			edge := node(string(from)) + " --> " + node(string(move.To))
			if actions[edge] = append(actions[edge], string(move.Action)); !slices.Contains(edges, edge) {
				edges = append(edges, edge)
			}
		}
	}
	text := "```mermaid\nstateDiagram-v2\n    in_progress: in-progress\n    on_hold: on-hold\n"
	for _, edge := range edges {
		text += "    " + edge + ": " + strings.Join(actions[edge], ", ") + "\n"
	}
	return text + "```\n"
}

func table(moves []order.Move) string {
	text := "\n| Action | By | From | To |\n|---|---|---|---|\n"
	for _, move := range moves {
		from := inWords(move.From)
		if len(move.From) >= len(order.Statuses)-1 {
			from = "any"
		}
		text += fmt.Sprintf("| `%s` | %s | %s | %s |\n", move.Action, inWords(move.By), from, orUnchanged(string(move.To)))
	}
	return text
}

func requestTable() string {
	text := "\n| Action | From | To |\n|---|---|---|\n"
	for _, move := range order.RequestMoves {
		text += fmt.Sprintf("| `%s` | %s | %s |\n", move.Action, inWords(move.From), orUnchanged(string(move.To)))
	}
	return text
}

func orUnchanged(status string) string {
	if status == "" {
		return "unchanged"
	}
	return status
}

func inWords[T ~string](values []T) string {
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = string(value)
	}
	return strings.Join(texts, ", ")
}
