-- +goose Up

ALTER TABLE tokens
    ADD COLUMN id      uuid NOT NULL UNIQUE DEFAULT gen_random_uuid(),
    ADD COLUMN label   text NOT NULL DEFAULT '',
    -- SMART scopes, or empty for all that the party may do.
    ADD COLUMN scope   text NOT NULL DEFAULT '',
    ADD COLUMN expires timestamptz,
    -- How long it was issued for, or 0 for ever. A rotation brings expires forward.
    ADD COLUMN life    interval NOT NULL DEFAULT '0',
    -- Set on the operator's token that a start puts in force.
    ADD COLUMN start_up boolean NOT NULL DEFAULT false;
UPDATE tokens SET start_up = true WHERE party = '@operator';

CREATE TABLE audit (
    key          uuid PRIMARY KEY,
    last_updated timestamptz NOT NULL,
    terms        bigint[] NOT NULL,
    body         text NOT NULL
);
CREATE INDEX audit_time ON audit (last_updated, key);
CREATE INDEX audit_terms ON audit USING gin (terms);

-- +goose StatementBegin
CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'an AuditEvent is never changed or removed';
END $$;
-- +goose StatementEnd
CREATE TRIGGER audit_is_final BEFORE UPDATE OR DELETE OR TRUNCATE ON audit FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
