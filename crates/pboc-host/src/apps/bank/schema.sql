-- A bank card. Its row in cards has its keys' version, its ceiling and its main account. The PIN is
-- kept as a cryptogram under the card's own key.
CREATE TABLE bank_cards (
    card INTEGER PRIMARY KEY,
    pan TEXT NOT NULL,
    psn INTEGER NOT NULL,
    pin BLOB,
    pin_tries INTEGER NOT NULL
);
CREATE INDEX bank_cards_pan ON bank_cards (pan);

-- Every cryptogram that has verified, approved or not. cash is the balance that came with it, and
-- scripts the number of script commands that the card had then obeyed, where the cryptogram tells.
CREATE TABLE bank_transactions (
    card INTEGER NOT NULL,
    atc INTEGER NOT NULL,
    type INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    account INTEGER,
    day INTEGER NOT NULL,
    cash INTEGER,
    scripts INTEGER,
    state TEXT NOT NULL,
    evidence TEXT NOT NULL,
    reason TEXT,
    trace INTEGER NOT NULL,
    digest BLOB NOT NULL,
    PRIMARY KEY (card, atc)
) WITHOUT ROWID;

-- A reversal that overtook its request, which it names by its ATC or by its trace number.
CREATE TABLE bank_reversals (
    card INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    named_by TEXT NOT NULL,
    number INTEGER NOT NULL,
    PRIMARY KEY (card, terminal, named_by, number)
) WITHOUT ROWID;

-- An offline purchase that a terminal could not settle.
CREATE TABLE bank_doubts (
    name TEXT PRIMARY KEY,
    card INTEGER NOT NULL,
    atc INTEGER,
    terminal INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    doubt TEXT NOT NULL,
    state TEXT NOT NULL
) WITHOUT ROWID;

-- The CA's and the issuer's key pairs. The private key is encrypted under a key that comes from
-- this version of bank.enc.
CREATE TABLE bank_key_pairs (
    name TEXT PRIMARY KEY,
    key_version INTEGER NOT NULL,
    public_key BLOB NOT NULL,
    exponent BLOB NOT NULL,
    private_key BLOB NOT NULL
) WITHOUT ROWID;

-- The working keys of a POS terminal's last sign-in: its field 62, under its master key.
CREATE TABLE pos_keys (terminal INTEGER PRIMARY KEY, keys BLOB NOT NULL);
