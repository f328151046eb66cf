//! Listings, removals, revocations and returns as sealed notices, which tills keep and give back.

use pboc_core::DateTime;
use pboc_crypto::{Cipher, Factor, Hash, Key, secrets_equal};
use pboc_proto::Serial;
use pboc_proto::issuer::{BankKey, Bulletin, Decline, Master, Notice, Ruling, Seal};

use super::credentials::fingerprint;
use super::restores::{era, following, mark};
use super::{Caller, CardId, hotlist};
use crate::error::{ErrorKind, Result};
use crate::scheme::Host;
use crate::store::{FromRow, Param, Row, Tx};

/// Neither it nor its complement is decimal, so no card has this key.
const SEALING: Factor = Factor(*b"NOTICES!");
/// The block of SHA-256, for HMAC (RFC 2104).
pub(crate) const HMAC_BLOCK: usize = 64;

/// Every card that has been ruled on. A listing from before `rulings` has era and step 0.
const CARDS: &str = "
    SELECT h.card AS card, h.serial AS serial, 1 AS is_listed, COALESCE(era, 0) AS era,
           COALESCE(step, 0) AS step, COALESCE(at, listed) AS at
    FROM hotlist h LEFT JOIN rulings r ON r.card = h.card
    UNION ALL
    SELECT card, serial, 0, era, step, at FROM rulings r
    WHERE NOT EXISTS (SELECT 1 FROM hotlist h WHERE h.card = r.card)";

/// Every returned card. One that was lost keeps its first time, so that tills find the same notice.
const RETURNS: &str = "
    SELECT serial, COALESCE(lost.at, closed.at) FROM closed_cards closed
    JOIN cards ON id = closed.card LEFT JOIN lost_returns lost ON lost.card = id
    WHERE reason = 'returned'";

/// A row of [`CARDS`], with no seal yet.
struct OnCard(Notice);

impl FromRow for OnCard {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let serial = row.get("serial")?;
        let ruling =
            if row.get("is_listed")? { Ruling::Listed(serial) } else { Ruling::Unlisted(serial) };
        Ok(Self(Notice::new(ruling, row.get("era")?, row.get("step")?, row.get("at")?)))
    }
}

/// Notes that a card has just been listed or taken off, over all that was ruled on it before.
pub(super) fn rule_on(tx: &mut Tx<'_>, now: DateTime, serial: Serial) -> Result<()> {
    let sql = "SELECT era, step FROM rulings WHERE card = ?1";
    let (last_era, last_step): (u64, u64) =
        tx.one(sql, &[&CardId::of(serial)])?.unwrap_or_default();
    let era = era(tx)?.max(last_era);
    save_ruling(tx, serial, era, following(last_step, now), now)
}

fn save_ruling(tx: &mut Tx<'_>, serial: Serial, era: u64, step: u64, at: DateTime) -> Result<()> {
    let card = CardId::of(serial);
    tx.insert_then(
        "rulings",
        &[("card", &card), ("serial", &serial), ("era", &era), ("step", &step), ("at", &at)],
        "ON CONFLICT (card) DO UPDATE SET serial = excluded.serial, era = excluded.era,
                                          step = excluded.step, at = excluded.at",
    )
    .map(drop)
}

impl Host {
    pub(crate) fn sealed_bulletin(&self) -> Result<Bulletin> {
        let mut bulletin = self.store().read(|tx| {
            let mut bulletin = Bulletin::default();
            bulletin.ledger = mark(tx)?;
            bulletin.notices.extend(tx.all(CARDS, &[])?.into_iter().map(|OnCard(notice)| notice));
            let revoked = "SELECT hash, revoked FROM credentials WHERE revoked IS NOT NULL";
            for (hash, at) in tx.all::<(Vec<u8>, DateTime)>(revoked, &[])? {
                bulletin.notices.push(Notice::new(Ruling::Revoked(fingerprint(&hash)), 0, 0, at));
            }
            for (serial, at) in tx.all(RETURNS, &[])? {
                bulletin.notices.push(Notice::new(Ruling::Returned(serial), 0, 0, at));
            }
            Ok(bulletin)
        })?;
        if bulletin.notices.is_empty() {
            return Ok(bulletin);
        }
        let key = self.sealing_key()?;
        for notice in &mut bulletin.notices {
            notice.seal = seal(&key, notice);
        }
        Ok(bulletin)
    }

    /// Enters the notices that have this issuer's seal and that the ledger has lost. Gives how many.
    pub(crate) fn take_back_notices(&self, caller: Caller, notices: &[Notice]) -> Result<usize> {
        if notices.is_empty() {
            return Ok(0);
        }
        let key = self.sealing_key()?;
        let is_ours = |notice: &&Notice| secrets_equal(&seal(&key, notice).0, &notice.seal.0);
        let reason = format!("given back by {} after a restore", caller.source());
        self.store().write(|tx| {
            let mut taken = 0;
            for notice in notices.iter().filter(is_ours) {
                taken += usize::from(take_back(tx, self.now(), notice, &reason)?);
            }
            Ok(taken)
        })
    }

    /// It comes from a master key, which every backup has and no PSAM does. New versions of the
    /// keys leave it as it is.
    fn sealing_key(&self) -> Result<Key> {
        let keys = self.keys()?;
        let versions = keys.slots(Master::Bank(BankKey::Mac), Cipher::TripleDes)?;
        keys.derive(*versions.first().ok_or(Decline::UnknownKey)?, SEALING)
    }
}

fn seal(key: &Key, notice: &Notice) -> Seal {
    let (kind, name): (&[u8], &[u8]) = match &notice.ruling {
        Ruling::Listed(serial) => (b"L", &serial.0),
        Ruling::Unlisted(serial) => (b"U", &serial.0),
        Ruling::Revoked(credential) => (b"R", &credential.0),
        Ruling::Returned(serial) => (b"C", &serial.0),
    };
    let parts = [kind, name, &notice.era.to_be_bytes(), &notice.step.to_be_bytes(), &notice.at.0];
    let mac = Hash::Sha256.hmac(HMAC_BLOCK, key.expose(), &parts);
    Seal(std::array::from_fn(|index| mac[index]))
}

/// Says whether the notice changed anything.
fn take_back(tx: &mut Tx<'_>, now: DateTime, notice: &Notice, reason: &str) -> Result<bool> {
    let serial = match notice.ruling {
        Ruling::Listed(serial) | Ruling::Unlisted(serial) => serial,
        Ruling::Revoked(credential) => {
            return super::credentials::revoke_again(tx, credential, notice.at);
        }
        Ruling::Returned(serial) => {
            let card = CardId::of(serial);
            let is_known = tx.exists("SELECT card FROM closed_cards WHERE card = ?1", &[&card])?;
            let lost: [(_, &dyn Param); 2] = [("card", &card), ("at", &notice.at)];
            return Ok(!is_known && tx.insert_if_new("lost_returns", &lost)?);
        }
    };
    let card = CardId::of(serial);
    let sql =
        format!("SELECT serial, is_listed, era, step, at FROM ({CARDS}) AS ruled WHERE card = ?1");
    let known = tx.one(&sql, &[&card])?;
    if known.is_some_and(|OnCard(known)| !notice.overrides(&known)) {
        return Ok(false);
    }
    save_ruling(tx, serial, notice.era, notice.step, notice.at)?;
    if notice.ruling == Ruling::Listed(serial) {
        hotlist::enter(tx, notice.at, serial, reason)?;
        return Ok(true);
    }
    match hotlist::call_off_replacement(tx, card) {
        // Its money has moved to another card, so it stays listed, and the till must learn that.
        Err(refusal) if refusal.kind() == ErrorKind::Declined(Decline::Closed) => {
            rule_on(tx, now, serial)?;
            return Ok(false);
        }
        called_off => called_off?,
    }
    tx.execute("DELETE FROM hotlist WHERE card = ?1", &[&card])?;
    Ok(true)
}
