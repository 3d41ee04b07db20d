-- Earlier releases dropped the one-off lines of invoices, and support may have made those good by
-- hand. So a line that was paid before this time is listed, and given only by a replay.
INSERT INTO entitled_marks (name, number) SELECT 'lines_read_from', CASE
    WHEN EXISTS (SELECT 1 FROM entitled_catalogs) OR EXISTS (SELECT 1 FROM entitled_accounts)
    THEN unixepoch() * 1000000 ELSE 0 END;
