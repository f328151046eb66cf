-- The certificates that an outside CA gave to internet terminals. Serial numbers of two CAs may
-- clash, so the SHA-256 of the signed part names one. A renewal has the terminal of the one before.
CREATE TABLE outside_certificates (
    id INTEGER PRIMARY KEY,
    fingerprint BLOB NOT NULL UNIQUE,
    serial BLOB NOT NULL,
    name TEXT NOT NULL,
    terminal INTEGER NOT NULL,
    der BLOB NOT NULL,
    revoked INTEGER
);
CREATE INDEX outside_certificates_name ON outside_certificates (name);
