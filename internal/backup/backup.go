// Package backup writes a database to one file, and back. The file is a zip of
// manifest.json and one entry for each table, so damage shows in a checksum.
package backup

import (
	"archive/zip"
	"compress/flate"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/vault"
)

const (
	format       = 1
	manifestName = "manifest.json"
)

// Manifest describes a backup.
type Manifest struct {
	Format int       `json:"format"`
	Taken  time.Time `json:"taken"`
	// Key is the data folder's secret key. One that was given as a flag is never here.
	Key vault.Key `json:"key,omitempty"`
	store.Contents
}

// Progress is told how many bytes of a table have been copied: at its start, and then every few seconds.
type Progress func(table string, bytes int64)

type meter struct {
	report Progress
	table  string
	bytes  int64
	told   time.Time
}

func (m *meter) Write(p []byte) (int, error) {
	if m.bytes += int64(len(p)); time.Since(m.told) > 2*time.Second {
		m.told = time.Now()
		m.report(m.table, m.bytes)
	}
	return len(p), nil
}

// Write makes a backup at a path that is free. The file appears only once it is whole.
func Write(ctx context.Context, db *store.Store, path string, key vault.Key, progress Progress) (m Manifest, err error) {
	if _, err := os.Lstat(path); err == nil {
		return m, fmt.Errorf("%s exists; choose another name", path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".orderloop-backup-")
	if err != nil {
		return m, err
	}
	defer func() { _, _ = file.Close(), os.Remove(file.Name()) }()
	archive := zip.NewWriter(file)
	archive.RegisterCompressor(zip.Deflate, func(w io.Writer) (io.WriteCloser, error) { return flate.NewWriter(w, flate.BestSpeed) })
	m = Manifest{Format: format, Taken: time.Now().UTC(), Key: key}
	if m.Contents, err = db.Dump(ctx, func(t store.Table) (io.Writer, error) {
		entry, err := archive.Create(t.Name + ".tsv")
		return io.MultiWriter(entry, &meter{report: progress, table: t.Name}), err
	}); err != nil {
		return m, err
	}
	entry, err := archive.Create(manifestName)
	if err != nil {
		return m, err
	}
	if err := errors.Join(json.NewEncoder(entry).Encode(m), archive.Close(), file.Sync()); err != nil {
		return m, err
	}
	return m, os.Rename(file.Name(), path)
}

// File is a backup that is open for reading.
type File struct {
	Manifest
	*zip.ReadCloser
}

// Open reads a backup's manifest.
func Open(path string) (*File, error) {
	archive, err := zip.OpenReader(path)
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, os.ErrPermission) {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("%s is not a backup, or is cut short: %w", path, err)
	}
	f := &File{ReadCloser: archive}
	entry, err := archive.Open(manifestName)
	if err == nil {
		err = json.NewDecoder(entry).Decode(&f.Manifest)
	}
	if err != nil {
		err = fmt.Errorf("%s is not a backup, or is damaged: %w", path, err)
	} else if f.Format != format {
		err = fmt.Errorf("%s has format %d and this program reads %d; run a newer Orderloop", path, f.Format, format)
	}
	if err != nil {
		return nil, errors.Join(err, archive.Close())
	}
	return f, nil
}

// Restore fills an empty database wholly or not at all. Check is given the database's own key, as it is stored.
func (f *File) Restore(ctx context.Context, db *store.Store, progress Progress, check func(key []byte) error) error {
	return db.Load(ctx, f.Contents, func(t store.Table) (io.Reader, error) {
		entry, err := f.Open(t.Name + ".tsv")
		return io.TeeReader(entry, &meter{report: progress, table: t.Name}), err
	}, check)
}
