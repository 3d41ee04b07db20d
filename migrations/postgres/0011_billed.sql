-- The overage that Stripe has taken for each customer, so that a Release credits the one who was billed.
CREATE TABLE entitled_billed (
    account      TEXT COLLATE "C" NOT NULL,
    feature      TEXT NOT NULL,
    -- Of the period, or 0.
    starts_at    BIGINT NOT NULL,
    stripe_meter TEXT NOT NULL,
    customer     TEXT NOT NULL,
    -- Less what has been credited.
    value        BIGINT NOT NULL,
    -- Of the latest use.
    used_at      BIGINT NOT NULL,
    PRIMARY KEY (account, feature, starts_at, stripe_meter, customer)
);
CREATE INDEX entitled_billed_by_age ON entitled_billed (used_at);

-- For an erasure by any release.
CREATE FUNCTION entitled_erase_billed() RETURNS TRIGGER LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM entitled_billed WHERE account = NEW.id;
    RETURN NULL;
END $$;
CREATE TRIGGER entitled_erase_billed AFTER UPDATE ON entitled_accounts FOR EACH ROW
    WHEN (NEW.facts IS NULL AND OLD.facts IS NOT NULL) EXECUTE FUNCTION entitled_erase_billed();
