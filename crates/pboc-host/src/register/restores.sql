-- Each time that this ledger was made from another. era rises, and mark is random.
CREATE TABLE restores (era INTEGER PRIMARY KEY, mark BLOB NOT NULL);

-- The last ruling on a card's place on the hotlist. A card that hotlist lacks has been taken off it.
-- A listing with no row here is older than all that have one.
CREATE TABLE rulings (
    card INTEGER PRIMARY KEY,
    serial BLOB NOT NULL,
    era INTEGER NOT NULL,
    step INTEGER NOT NULL,
    at INTEGER NOT NULL
);

-- For each credential that has sent a file, the highest number of one, and that of the last reply.
CREATE TABLE parcels (
    credential INTEGER PRIMARY KEY,
    parcel INTEGER NOT NULL,
    reply INTEGER NOT NULL
);
