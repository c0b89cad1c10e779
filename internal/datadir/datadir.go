// Package datadir is the folder in which a server keeps its private services'
// data, its operator's token, and the addresses at which it is running.
package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"
)

// Dir is the path of a data folder.
type Dir string

// Path returns the path of a file in the folder.
func (d Dir) Path(name string) string { return filepath.Join(string(d), name) }

// ErrInUse means that another process holds the folder.
var ErrInUse = errors.New("is in use by another Orderloop")

// Lock creates the folder if need be, and holds it until unlock is called or
// the process ends, however it ends.
func (d Dir) Lock() (unlock func(), err error) {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	lock := flock.New(d.Path("lock"))
	held, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("lock the data folder: %w", err)
	}
	if !held {
		return nil, fmt.Errorf("the data folder %s %w; stop that one, or choose another folder with --data", d, ErrInUse)
	}
	_ = os.Remove(d.Path(runningFile)) // Left by a process that was killed.
	return func() {
		_ = os.Remove(d.Path(runningFile))
		_ = lock.Unlock()
	}, nil
}

// WriteSecret replaces a file, whole or not at all, with one that only its owner reads.
func (d Dir) WriteSecret(name, content string) error {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(string(d), name+".*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	_, err = file.WriteString(content + "\n")
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), d.Path(name))
}

// ReadSecret returns a file's content, or "" if there is no such file.
func (d Dir) ReadSecret(name string) (string, error) {
	data, err := os.ReadFile(d.Path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return strings.TrimSpace(strings.TrimPrefix(string(data), "\uFEFF")), err
}

// OpenLog opens a log for appending. One that has grown large is first set aside, in place of the one before.
func (d Dir) OpenLog(name string) (*os.File, error) {
	const large = 16 << 20
	if info, err := os.Stat(d.Path(name)); err == nil && info.Size() > large {
		_ = os.Rename(d.Path(name), d.Path(name+".old"))
	}
	return os.OpenFile(d.Path(name), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
}

const runningFile = "running.json"

// Running says where the server that holds the folder can be reached.
type Running struct {
	URL             string `json:"url"`
	DatabaseURL     string `json:"database_url,omitempty"`
	TemporalAddress string `json:"temporal_address"`
}

// SetRunning publishes the addresses to the folder's owner.
func (d Dir) SetRunning(running Running) error {
	data, err := json.MarshalIndent(running, "", "  ")
	if err != nil {
		return err
	}
	return d.WriteSecret(runningFile, string(data))
}

// Running returns the addresses of the server that holds the folder.
func (d Dir) Running() (running Running, err error) {
	data, err := os.ReadFile(d.Path(runningFile))
	if err != nil {
		return running, err
	}
	err = json.Unmarshal(data, &running)
	return running, err
}
