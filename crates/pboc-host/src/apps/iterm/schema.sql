-- Every certificate that the CA has issued. own names the key pair of one that is the scheme's own,
-- and terminal is set for an internet terminal's.
CREATE TABLE certificates (
    id INTEGER PRIMARY KEY,
    serial BLOB NOT NULL UNIQUE,
    own TEXT UNIQUE,
    terminal INTEGER UNIQUE,
    der BLOB NOT NULL,
    revoked INTEGER
);

-- What a centre is to change in a terminal at its next visit. status is the terminal's answer.
CREATE TABLE terminal_changes (
    id INTEGER PRIMARY KEY,
    terminal INTEGER NOT NULL,
    centre TEXT NOT NULL,
    change TEXT NOT NULL,
    status INTEGER
);
CREATE INDEX terminal_changes_terminal ON terminal_changes (terminal);
