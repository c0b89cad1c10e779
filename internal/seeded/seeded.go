// Package seeded makes property tests repeat themselves. Only tests import it.
package seeded

import (
	"flag"

	"pgregory.net/rapid"
)

// Rapid gives rapid a fixed seed and number of checks. It is called before the
// flags are parsed, so -rapid.seed=0 still explores at random.
func Rapid(checks string) {
	for name, value := range map[string]string{"rapid.seed": "20240229", "rapid.checks": checks, "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}

// Mutation draws one of the seeds with a few stretches cut out, or replaced by
// a stretch of any seed or by any text.
func Mutation(t *rapid.T, seeds []string) string {
	stretch := func(of string) (from, to int) {
		from = int(rapid.Uint32().Draw(t, "from")*2654435761) % (len(of) + 1) // Spread out, as rapid favours small numbers.
		return from, min(len(of), from+rapid.IntRange(0, 40).Draw(t, "length"))
	}
	text := rapid.SampledFrom(seeds).Draw(t, "seed")
	for range rapid.IntRange(1, 3).Draw(t, "edits") {
		donor := rapid.OneOf(rapid.SampledFrom(seeds), rapid.StringN(0, 4, -1)).Draw(t, "donor")
		from, to := stretch(text)
		start, end := stretch(donor)
		text = text[:from] + donor[start:end] + text[to:]
	}
	return text
}
