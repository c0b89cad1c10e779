// Package seeded makes property tests repeat themselves. Only tests import it.
package seeded

import "flag"

// Rapid gives rapid a fixed seed and number of checks. It is called before the
// flags are parsed, so -rapid.seed=0 still explores at random.
func Rapid(checks string) {
	for name, value := range map[string]string{"rapid.seed": "20240229", "rapid.checks": checks, "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}
