package workflows

import (
	"cmp"
	"slices"

	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/internal/command"
)

// received is a signal, with the name that it came under.
type received struct {
	command.Signal
	name string
}

func signalNames(ctx workflow.Context) []string {
	//workflowcheck:ignore The names come from a map, and are sorted before they are used.
	names := workflow.GetUnhandledSignalNames(ctx)
	slices.Sort(names)
	return names
}

func hasSignals(ctx workflow.Context) bool { return len(signalNames(ctx)) > 0 }

// drain reads every waiting signal, and returns those that point to a command:
// each once, in the order in which the commands were accepted.
func drain(ctx workflow.Context) []received {
	var commands []received
	for _, name := range signalNames(ctx) {
		for channel := workflow.GetSignalChannel(ctx, name); ; {
			var signal command.Signal
			if !channel.ReceiveAsync(&signal) {
				break
			}
			if signal.Command != "" && !slices.ContainsFunc(commands, func(r received) bool { return r.Signal == signal }) {
				commands = append(commands, received{signal, name})
			}
		}
	}
	slices.SortStableFunc(commands, func(a, b received) int { return cmp.Compare(a.Seq, b.Seq) })
	return commands
}
