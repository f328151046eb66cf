//! Lost and stolen cards.

use pboc_core::DateTime;
use pboc_proto::Serial;
use pboc_proto::issuer::Decline;
use serde::Serialize;

use super::notices::rule_on;
use super::{CardId, other_names};
use crate::error::{Result, error};
use crate::names;
use crate::scheme::Host;
use crate::store::{Tx, from_row};

/// A card that the issuer and its terminals refuse.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Listing {
    pub serial: Serial,
    pub reason: String,
    pub since: DateTime,
}

from_row!(Listing { serial, reason, since });

/// Says whether the register knows the card.
pub(crate) fn add(tx: &mut Tx<'_>, now: DateTime, serial: Serial, reason: &str) -> Result<bool> {
    // Even if it is listed already: a till may hold a removal that a restore has lost.
    rule_on(tx, now, serial)?;
    enter(tx, now, serial, reason)
}

/// As [`add`], for a listing that has its ruling.
pub(super) fn enter(tx: &mut Tx<'_>, now: DateTime, serial: Serial, reason: &str) -> Result<bool> {
    let card = CardId::of(serial);
    // Terminals see the serial number that is on the card.
    let registered = card.find(tx)?.map(|card| card.serial);
    tx.insert_if_new(
        "hotlist",
        &[
            ("card", &card),
            ("serial", &registered.unwrap_or(serial)),
            ("reason", &reason),
            ("listed", &now),
        ],
    )?;
    Ok(registered.is_some() || !other_names(tx, serial)?.is_empty())
}

/// A card that is found again keeps its money, unless that has moved already.
pub(super) fn call_off_replacement(tx: &mut Tx<'_>, card: CardId) -> Result<()> {
    if tx
        .exists("SELECT old FROM replacements WHERE old = ?1 AND released IS NOT NULL", &[&card])?
    {
        return Err(Decline::Closed.into());
    }
    tx.execute("DELETE FROM replacement_checks WHERE old = ?1", &[&card])?;
    tx.execute("DELETE FROM replacements WHERE old = ?1", &[&card]).map(drop)
}

/// Gives the number of listings that it took away.
fn remove(tx: &mut Tx<'_>, now: DateTime, card: CardId) -> Result<usize> {
    let listed = tx.one("SELECT serial FROM hotlist WHERE card = ?1", &[&card])?;
    let Some(serial) = listed else { return Ok(0) };
    rule_on(tx, now, serial)?;
    tx.execute("DELETE FROM hotlist WHERE card = ?1", &[&card])
}

impl Host {
    /// Lists a card, and says whether the register knows it: if not, the number may be mistyped.
    ///
    /// What the card has paid at terminals that had no new list is still cleared.
    pub fn add_to_hotlist(&self, serial: Serial, reason: &str) -> Result<bool> {
        let reason = names::text(reason)?;
        self.store().write(|tx| add(tx, self.now(), serial, &reason))
    }

    /// It does not unblock a card that a terminal has blocked. It calls off a replacement that still
    /// waits for the tills, and declines once the money has moved.
    pub fn remove_from_hotlist(&self, serial: Serial) -> Result<()> {
        let removed = self.store().write(|tx| {
            call_off_replacement(tx, CardId::of(serial))?;
            let names = other_names(tx, serial)?.into_iter().chain([CardId::of(serial)]);
            names.map(|name| remove(tx, self.now(), name)).sum()
        });
        match removed? {
            0_usize => Err(error!(
                Input,
                "card {serial} is not on the hotlist", "卡 {serial} 不在黑名单中"
            )),
            _ => Ok(()),
        }
    }

    pub(crate) fn hotlisted(&self) -> Result<Vec<Serial>> {
        self.store().read(|tx| tx.all("SELECT serial FROM hotlist ORDER BY serial", &[]))
    }

    /// The hotlist, with each card's reason and date.
    pub fn listings(&self) -> Result<Vec<Listing>> {
        let sql = "SELECT serial, reason, listed AS since FROM hotlist ORDER BY serial";
        self.store().read(|tx| tx.all(sql, &[]))
    }
}
