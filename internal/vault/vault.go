// Package vault keeps secrets unreadable at rest, and derives others from one key.
package vault

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"strings"
)

// Key is a secret of any length. What it seals needs the same one to be opened.
type Key string

const prefix = "sealed:"

// ErrWrongKey means that something was sealed with another key, or is damaged.
var ErrWrongKey = errors.New("the secret key is not the one that this database's secrets were sealed with")

// Derive returns 32 bytes that only the key's holder can work out from the words.
func (k Key) Derive(words ...string) []byte {
	mac := hmac.New(sha256.New, []byte(k))
	mac.Write([]byte(strings.Join(words, "\x00")))
	return mac.Sum(nil)
}

func (k Key) cipher() cipher.AEAD {
	block, _ := aes.NewCipher(k.Derive("seal")) // The length is right.
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

// Seal encrypts text with AES-256-GCM.
func (k Key) Seal(text string) string {
	return prefix + base64.StdEncoding.EncodeToString(k.cipher().Seal(nil, nil, []byte(text), nil)) //nolint:gosec // The cipher makes its own nonce.
}

// Sealed reports whether stored data came from Seal.
func Sealed(data []byte) bool { return len(data) > len(prefix) && string(data[:len(prefix)]) == prefix }

// Open undoes Seal, and returns anything else as it is.
func (k Key) Open(data []byte) ([]byte, error) {
	if !Sealed(data) {
		return data, nil
	}
	sealed, err := base64.StdEncoding.AppendDecode(nil, data[len(prefix):])
	if err == nil {
		data, err = k.cipher().Open(nil, nil, sealed, nil)
	}
	if err != nil {
		return nil, ErrWrongKey
	}
	return data, nil
}
