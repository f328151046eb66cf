//! Lost and stolen cards.

use pboc_core::DateTime;
use pboc_proto::Serial;
use serde::Serialize;

use super::{CardId, other_names};
use crate::error::{Result, error};
use crate::names;
use crate::scheme::Host;
use crate::store::from_row;

/// A card that the issuer and its terminals refuse.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Listing {
    pub serial: Serial,
    pub reason: String,
    pub since: DateTime,
}

from_row!(Listing { serial, reason, since });

impl Host {
    /// Lists a card, and says whether the register knows it: if not, the number may be mistyped.
    ///
    /// What the card has paid at terminals that had no new list is still cleared.
    pub fn add_to_hotlist(&self, serial: Serial, reason: &str) -> Result<bool> {
        let (card, reason) = (CardId::of(serial), names::text(reason)?);
        self.store().write(|tx| {
            // Terminals see the serial number that is on the card.
            let registered = card.find(tx)?.map(|card| card.serial);
            tx.insert_if_new(
                "hotlist",
                &[
                    ("card", &card),
                    ("serial", &registered.unwrap_or(serial)),
                    ("reason", &reason),
                    ("listed", &self.now()),
                ],
            )?;
            Ok(registered.is_some() || !other_names(tx, serial)?.is_empty())
        })
    }

    /// It does not unblock a card that a terminal has blocked.
    pub fn remove_from_hotlist(&self, serial: Serial) -> Result<()> {
        let removed = self.store().write(|tx| {
            let names = other_names(tx, serial)?.into_iter().chain([CardId::of(serial)]);
            names.map(|name| tx.execute("DELETE FROM hotlist WHERE card = ?1", &[&name])).sum()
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
