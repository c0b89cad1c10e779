package workflows

import (
	"cmp"
	"slices"

	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/internal/command"
)

// A signal is named for its action: accept, start, request-cancel, fail and the
// rest of the tables in internal/order. The name is for people who read the
// history. What is done is in the stored command, so signals of any name are
// read, and a new action needs no new version of the workflow.

func signalNames(ctx workflow.Context) []string {
	//workflowcheck:ignore The names come from a map, and are sorted before they are used.
	names := workflow.GetUnhandledSignalNames(ctx)
	slices.Sort(names)
	return names
}

func hasSignals(ctx workflow.Context) bool { return len(signalNames(ctx)) > 0 }

// drain reads every waiting signal, and returns those that point to a command:
// each once, in the order in which the commands were accepted.
func drain(ctx workflow.Context) []command.Signal {
	var commands []command.Signal
	for _, name := range signalNames(ctx) {
		for channel := workflow.GetSignalChannel(ctx, name); ; {
			var signal command.Signal
			if !channel.ReceiveAsync(&signal) {
				break
			}
			if signal.Command != "" && !slices.Contains(commands, signal) {
				commands = append(commands, signal)
			}
		}
	}
	slices.SortStableFunc(commands, func(a, b command.Signal) int { return cmp.Compare(a.Seq, b.Seq) })
	return commands
}
