-- +goose Up

-- A person signs in to the console for one party, or for the operator. Nobody is deleted, as records name them.
CREATE TABLE people (
    id        uuid PRIMARY KEY,
    party     text COLLATE "C" NOT NULL,
    name      text NOT NULL,
    -- In lower case. One address may be at several parties, so that no party learns of another's people.
    email     text COLLATE "C" NOT NULL,
    role      text NOT NULL CHECK (role IN ('administrator', 'staff', 'read-only')),
    disabled  boolean NOT NULL,
    -- An Argon2id hash, and the TOTP secret, sealed. Both are empty for a person who has only passkeys.
    password  text NOT NULL DEFAULT '',
    totp      text NOT NULL DEFAULT '',
    -- The time step of the last code that was taken, since none is taken twice.
    totp_step bigint NOT NULL DEFAULT 0,
    created   timestamptz NOT NULL DEFAULT now(),
    UNIQUE (party, email)
);
CREATE INDEX people_email ON people (email);

CREATE TABLE passkeys (
    id         bytea PRIMARY KEY,
    person     uuid NOT NULL REFERENCES people,
    credential jsonb NOT NULL,
    created    timestamptz NOT NULL DEFAULT now(),
    used       timestamptz
);
CREATE INDEX passkeys_person ON passkeys (person);

-- A link with which a person sets up a way to sign in. One with no person makes an operator.
CREATE TABLE invitations (
    hash    bytea PRIMARY KEY,
    person  uuid REFERENCES people,
    expires timestamptz NOT NULL
);
CREATE INDEX invitations_person ON invitations (person);

-- Counts the attempts to sign in with one address, from one place, or with one challenge. The key is a keyed hash.
CREATE TABLE attempts (
    key     bytea PRIMARY KEY,
    count   integer NOT NULL,
    expires timestamptz NOT NULL
);
CREATE INDEX attempts_expiry ON attempts (expires);

ALTER TABLE sessions
    ADD COLUMN person     uuid REFERENCES people,
    ADD COLUMN opened     timestamptz NOT NULL DEFAULT now(),
    ADD COLUMN used       timestamptz NOT NULL DEFAULT now(),
    -- For a sign-in through the issuer: its sub and sid, its refresh token, sealed, and how long its word holds.
    ADD COLUMN subject    text,
    ADD COLUMN sid        text,
    ADD COLUMN refresh    text NOT NULL DEFAULT '',
    ADD COLUMN vouched    timestamptz,
    ADD COLUMN asked      timestamptz;
CREATE INDEX sessions_person ON sessions (person) WHERE person IS NOT NULL;
CREATE INDEX sessions_subject ON sessions (subject) WHERE subject IS NOT NULL;
CREATE INDEX sessions_sid ON sessions (sid) WHERE sid IS NOT NULL;
