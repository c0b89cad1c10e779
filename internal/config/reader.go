package config

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// reader walks a YAML tree, and collects mistakes with their lines. Each method
// takes nil for a key that is absent.
type reader struct{ mistakes []error }

func (r *reader) mistake(at *yaml.Node, format string, args ...any) {
	const most = 20
	if len(r.mistakes) < most {
		r.mistakes = append(r.mistakes, fmt.Errorf("line %d: %s", at.Line, fmt.Sprintf(format, args...)))
	}
}

func resolved(node *yaml.Node) *yaml.Node {
	if node != nil && node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func empty(node *yaml.Node) bool { return node == nil || resolved(node).Tag == "!!null" }

// fields returns a mapping's values by key.
func (r *reader) fields(node *yaml.Node, allowed ...string) map[string]*yaml.Node {
	fields := map[string]*yaml.Node{}
	if node = resolved(node); empty(node) {
		return fields
	}
	if node.Kind != yaml.MappingNode {
		r.mistake(node, "expected keys with values, from: %s", strings.Join(allowed, ", "))
		return fields
	}
	for pair := range slices.Chunk(node.Content, 2) {
		switch key := pair[0]; {
		case !slices.Contains(allowed, key.Value):
			r.mistake(key, "unknown key %s; the keys here are %s", key.Value, strings.Join(allowed, ", "))
		case fields[key.Value] != nil:
			r.mistake(key, "%s is given twice", key.Value)
		default:
			fields[key.Value] = resolved(pair[1])
		}
	}
	return fields
}

// items returns a list's items. One value stands for a list of one.
func items(node *yaml.Node) []*yaml.Node {
	if empty(node) {
		return nil
	}
	if node.Kind != yaml.SequenceNode {
		return []*yaml.Node{node}
	}
	all := make([]*yaml.Node, len(node.Content))
	for i, item := range node.Content {
		all[i] = resolved(item)
	}
	return all
}

// text returns a value as it was written, so a code such as 007 or no is not taken for a number or for false.
func (r *reader) text(node *yaml.Node) string {
	if empty(node) {
		return ""
	}
	if node.Kind != yaml.ScalarNode {
		r.mistake(node, "expected one value")
	}
	return strings.TrimSpace(node.Value)
}

// oneOf returns a value that must be among the allowed.
func (r *reader) oneOf(node *yaml.Node, allowed []string) string {
	value := r.text(node)
	if !slices.Contains(allowed, value) {
		r.mistake(node, "%q must be one of %s", value, strings.Join(allowed, ", "))
	}
	return value
}

// each reads a list that may be absent, but not empty: an empty condition could mean all or none.
func each[T any](r *reader, node *yaml.Node, read func(*yaml.Node) T) []T {
	var values []T
	for _, item := range items(node) {
		values = append(values, read(item))
	}
	if node != nil && len(values) == 0 {
		r.mistake(node, "the list is empty; give a value, or leave the key out")
	}
	return values
}
