package fhirclient

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// algorithms are the two that SMART Backend Services asks a client to have.
var algorithms = []jose.SignatureAlgorithm{jose.RS384, jose.ES384}

const (
	// assertionLife is under SMART's limit of five minutes, in case the partner's clock is behind ours.
	assertionLife = 4 * time.Minute
	rsaBits       = 2048
)

// KeySet holds the site's private keys, oldest first. It is stored as JSON, sealed.
type KeySet []Key

// Key signs from its start until the start of a later one for the same algorithm.
type Key struct {
	JWK       jose.JSONWebKey `json:"jwk"`
	SignsFrom time.Time       `json:"signs_from"`
}

// NewKeys makes one key for each algorithm.
func NewKeys(signsFrom time.Time) (KeySet, error) {
	rsaKey, rsaErr := rsa.GenerateKey(rand.Reader, rsaBits)
	ecKey, ecErr := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	key := func(algorithm jose.SignatureAlgorithm, private crypto.Signer) Key {
		return Key{jose.JSONWebKey{Key: private, KeyID: rand.Text(), Algorithm: string(algorithm), Use: "sig"}, signsFrom}
	}
	return KeySet{key(jose.RS384, rsaKey), key(jose.ES384, ecKey)}, errors.Join(rsaErr, ecErr)
}

// signer returns the key that signs at a time. If none has started yet, as when clocks differ, the oldest does.
func (s KeySet) signer(algorithm string, at time.Time) (signer Key) {
	for _, key := range s {
		if key.JWK.Algorithm == algorithm && (signer.JWK.Key == nil || !key.SignsFrom.After(at)) {
			signer = key
		}
	}
	return signer
}

// Live returns the keys that are yet to sign, that sign now, or whose last assertion may still be valid.
func (s KeySet) Live(now time.Time) KeySet {
	return slices.DeleteFunc(slices.Clone(s), func(key Key) bool {
		oldest := s.signer(key.JWK.Algorithm, now.Add(-assertionLife))
		return s.index(key) < s.index(oldest)
	})
}

func (s KeySet) index(key Key) int {
	return slices.IndexFunc(s, func(other Key) bool { return other.JWK.KeyID == key.JWK.KeyID })
}

// Public returns what partners check our assertions with.
func (s KeySet) Public(now time.Time) jose.JSONWebKeySet {
	var public jose.JSONWebKeySet
	for _, key := range s.Live(now) {
		public.Keys = append(public.Keys, key.JWK.Public())
	}
	return public
}

// assertion returns a JWT that proves who we are to a token service, once.
func (s KeySet) assertion(auth *Auth, now time.Time) (string, error) {
	key := jose.SigningKey{Algorithm: auth.PrivateKeyJWT, Key: s.signer(string(auth.PrivateKeyJWT), now).JWK}
	signer, err := jose.NewSigner(key, (&jose.SignerOptions{}).WithType("JWT"))
	if err != nil {
		return "", err
	}
	return jwt.Signed(signer).Claims(jwt.Claims{
		Issuer: auth.ClientID, Subject: auth.ClientID, Audience: jwt.Audience{auth.TokenURL}, ID: rand.Text(),
		IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(assertionLife)),
	}).Serialize()
}
