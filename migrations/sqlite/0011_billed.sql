-- The Postgres migration of the same name explains the columns.

CREATE TABLE entitled_billed (
    account      TEXT NOT NULL,
    feature      TEXT NOT NULL,
    starts_at    INTEGER NOT NULL,
    stripe_meter TEXT NOT NULL,
    customer     TEXT NOT NULL,
    value        INTEGER NOT NULL,
    used_at      INTEGER NOT NULL,
    PRIMARY KEY (account, feature, starts_at, stripe_meter, customer)
);
CREATE INDEX entitled_billed_by_age ON entitled_billed (used_at);

CREATE TRIGGER entitled_erase_billed AFTER UPDATE OF facts ON entitled_accounts
    WHEN NEW.facts IS NULL AND OLD.facts IS NOT NULL
BEGIN
    DELETE FROM entitled_billed WHERE account = NEW.id;
END;
