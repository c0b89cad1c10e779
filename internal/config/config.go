// Package config reads the YAML file that --config names.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"time"
	_ "time/tzdata" // Containers often have no zone files.

	"go.yaml.in/yaml/v3"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Config is a site's settings.
type Config struct {
	// Zone is the zone of a date or time that names none.
	Zone *time.Location
}

type file struct {
	Timezone yaml.Node `yaml:"timezone"`
}

// Load reads a file. With no path it returns the defaults.
func Load(path string) (Config, error) {
	if path == "" {
		return Parse(nil)
	}
	data, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		return Config{}, fmt.Errorf("read the configuration: %w", err)
	}
	config, err := Parse(data)
	if err != nil {
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}
	return config, nil
}

var unknownKey = regexp.MustCompile(`field (\S+) not found in type \S+`)

// Parse reads a file's content. An error gives the line.
func Parse(data []byte) (Config, error) {
	data, err := fhir.ToUTF8(data, "")
	if err != nil {
		return Config{}, errors.New("the file is neither UTF-8 nor UTF-16; save it as UTF-8")
	}
	var f file
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	decoder.KnownFields(true)
	if err := decoder.Decode(&f); err != nil && !errors.Is(err, io.EOF) {
		return Config{}, errors.New(unknownKey.ReplaceAllString(err.Error(), "unknown key $1"))
	}
	var second yaml.Node
	if err := decoder.Decode(&second); !errors.Is(err, io.EOF) {
		return Config{}, errors.New("the file holds more than one YAML document; remove the --- between them")
	}
	// "Local" would differ from one replica to the next.
	zone, err := time.LoadLocation(f.Timezone.Value)
	if err != nil || f.Timezone.Value == "Local" || len(f.Timezone.Content) > 0 {
		return Config{}, fmt.Errorf("line %d: %q is not a time zone; use a name such as Europe/London", f.Timezone.Line, f.Timezone.Value)
	}
	return Config{Zone: zone}, nil
}
