-- The type codes in the MACs of an enterprise's cards. Every other table has the usual ones: 21, 22
-- and 23 in hex.
ALTER TABLE enterprises ADD COLUMN online_purchase_type INTEGER NOT NULL DEFAULT 33;
ALTER TABLE enterprises ADD COLUMN cancel_type INTEGER NOT NULL DEFAULT 34;
ALTER TABLE enterprises ADD COLUMN online_cancel_type INTEGER NOT NULL DEFAULT 35;
