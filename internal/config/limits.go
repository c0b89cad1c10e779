package config

import (
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/orderloop/orderloop/internal/ratelimit"
)

func (r *reader) limits(node *yaml.Node) ratelimit.Limits {
	const mib = 20
	fields, usual := r.fields(node, "body_mib", "rate", "burst", "concurrent", "memory_mib", "query_time", "stall"), ratelimit.Default
	l := ratelimit.Limits{
		Body: r.whole(fields["body_mib"], 1, 256, usual.Body>>mib) << mib, Concurrent: r.whole(fields["concurrent"], 2, 1e5, usual.Concurrent),
		Rate: r.whole(fields["rate"], 1, 1e6, usual.Rate), Memory: r.whole(fields["memory_mib"], 2, 1e6, usual.Memory>>mib) << mib,
		QueryTime: r.length(fields["query_time"], usual.QueryTime), Stall: r.length(fields["stall"], usual.Stall),
	}
	l.Burst = r.whole(fields["burst"], 1, 1e7, l.Rate*usual.Burst/usual.Rate)
	return l
}

func (r *reader) whole(node *yaml.Node, least, most, otherwise int) int {
	if node == nil {
		return otherwise
	}
	n, err := strconv.Atoi(r.text(node))
	if err != nil || n < least || n > most {
		r.mistake(node, "expected a whole number from %d to %d", least, most)
	}
	return n
}
