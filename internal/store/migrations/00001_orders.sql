-- +goose Up

CREATE TABLE settings (
    name  text PRIMARY KEY,
    value text NOT NULL
);

CREATE TABLE parties (
    id        text COLLATE "C" PRIMARY KEY,
    name      text        NOT NULL,
    endpoints text[]      NOT NULL,
    standing  jsonb       NOT NULL,
    created   timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE party_identifiers (
    system text NOT NULL,
    value  text NOT NULL,
    party  text COLLATE "C" NOT NULL REFERENCES parties,
    PRIMARY KEY (system, value)
);

-- A token is 256 random bits, so a plain SHA-256 is enough to keep it secret.
CREATE TABLE tokens (
    hash    bytea PRIMARY KEY,
    party   text COLLATE "C" NOT NULL,
    created timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE orders (
    id               uuid PRIMARY KEY,
    -- Names the Request, so that it never has two orders.
    request_key      text COLLATE "C" UNIQUE,
    requisition_code text COLLATE "C" UNIQUE,
    revision         integer     NOT NULL,
    open             boolean     NOT NULL,
    state            json        NOT NULL,
    created          timestamptz NOT NULL,
    updated          timestamptz NOT NULL,
    -- Set while the order's workflow has not seen this revision: when to signal it next.
    wake_at          timestamptz
) WITH (fillfactor = 80);
CREATE INDEX orders_owed ON orders (wake_at) WHERE wake_at IS NOT NULL;

-- One row for each resource, with what it is found by. Bodies are in resource_versions.
CREATE TABLE resources (
    -- Ordered by time of creation and never changed, so pages keep their place.
    key          uuid PRIMARY KEY,
    type         text COLLATE "C" NOT NULL,
    id           text COLLATE "C" NOT NULL,
    version      integer     NOT NULL,
    deleted      boolean     NOT NULL,
    created      timestamptz NOT NULL,
    last_updated timestamptz NOT NULL,
    creator      text COLLATE "C" NOT NULL,
    -- Who reads it without a grant; '*' is every party.
    readers      text[]      NOT NULL,
    -- Set on the directory entries that the operator wrote or approved.
    routes       boolean     NOT NULL,
    order_id     uuid REFERENCES orders DEFERRABLE INITIALLY DEFERRED,
    placer       text COLLATE "C",
    fulfiller    text COLLATE "C",
    -- The base URLs under which it was written, which tell its local references.
    bases        text[]      NOT NULL,
    identity     bigint      NOT NULL,
    terms        bigint[]    NOT NULL,
    sort_keys    jsonb       NOT NULL,
    status       text COLLATE "C",
    owner        text COLLATE "C",
    UNIQUE (type, id)
);
CREATE INDEX resources_newest ON resources (type, key);
CREATE INDEX resources_updated ON resources (type, last_updated, key);
CREATE INDEX resources_status ON resources (type, status, key) WHERE status IS NOT NULL;
CREATE INDEX resources_owner ON resources (owner, status, key) WHERE owner IS NOT NULL;
CREATE INDEX resources_placer ON resources (placer, status, key) WHERE placer IS NOT NULL;
CREATE INDEX resources_fulfiller ON resources (fulfiller, status, key) WHERE fulfiller IS NOT NULL;
-- Every search reads the whole pending list, so it is kept short.
CREATE INDEX resources_terms ON resources USING gin (terms, readers) WITH (gin_pending_list_limit = 64);

CREATE TABLE resource_versions (
    key          uuid        NOT NULL REFERENCES resources,
    version      integer     NOT NULL,
    type         text COLLATE "C" NOT NULL,
    last_updated timestamptz NOT NULL,
    -- Text, as jsonb would reorder members and respell numbers. Null for a deletion.
    body         text,
    PRIMARY KEY (key, version)
);
CREATE INDEX resource_versions_history ON resource_versions (type, last_updated, key, version);

-- The dates and strings of each resource's current version.
CREATE TABLE resource_values (
    key   uuid NOT NULL,
    param text COLLATE "C" NOT NULL,
    low   timestamptz,
    high  timestamptz,
    text  text COLLATE "C"
);
CREATE INDEX resource_values_key ON resource_values (key);
CREATE INDEX resource_values_low ON resource_values (param, low) WHERE low IS NOT NULL;
CREATE INDEX resource_values_high ON resource_values (param, high) WHERE high IS NOT NULL;
CREATE INDEX resource_values_text ON resource_values (param, text) WHERE text IS NOT NULL;

-- What a party reads because the other side attached it to an order.
CREATE TABLE grants (
    party         text COLLATE "C" NOT NULL,
    type          text COLLATE "C" NOT NULL,
    key           uuid NOT NULL REFERENCES resources,
    order_id      uuid NOT NULL REFERENCES orders DEFERRABLE INITIALLY DEFERRED,
    -- Set when the party drops out of the order: the last version that it reads.
    until_version integer,
    PRIMARY KEY (party, type, key, order_id)
);
CREATE INDEX grants_resource ON grants (key);
CREATE INDEX grants_order ON grants (order_id, party);

CREATE TABLE commands (
    id              uuid PRIMARY KEY,
    seq             bigint GENERATED ALWAYS AS IDENTITY,
    party           text COLLATE "C" NOT NULL,
    idempotency_key text COLLATE "C",
    fingerprint     text NOT NULL,
    state           text NOT NULL CHECK (state IN ('pending', 'done', 'withdrawn')),
    -- The order whose workflow applies it, and the signal that says so.
    order_id        uuid,
    action          text NOT NULL,
    task            text NOT NULL,
    payload         text,
    outcome         text,
    created         timestamptz NOT NULL DEFAULT clock_timestamp(),
    expires         timestamptz,
    signal_at       timestamptz,
    forget_at       timestamptz
);
CREATE UNIQUE INDEX commands_key ON commands (party, idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE INDEX commands_owed ON commands (signal_at) WHERE state = 'pending';
CREATE INDEX commands_old ON commands (forget_at) WHERE forget_at IS NOT NULL;
