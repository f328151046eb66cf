-- The row of dues that a load takes its money from, in place of cash or an account.
ALTER TABLE authorisations ADD COLUMN due BLOB;
