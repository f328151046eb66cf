//! Giving a card, and its wallets, a later expiry date.

use pboc_core::wire::Wire;
use pboc_core::{Date, hex};
use pboc_proto::Serial;
use pboc_proto::ecard::WalletRecord;
use pboc_proto::issuer::Decline;
use pboc_proto::secure::Challenge;
use serde::{Deserialize, Serialize};

use super::pockets::{Holding, Pocket};
use super::{Office, Pockets, Work, task};
use crate::books::Closing;
use crate::error::{Result, error};
use crate::store::Tx;

/// Sets a card's expiry date in the register. The desk then writes it to the card.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Extend {
    /// The card.
    pub serial: Serial,
    /// Its new last day.
    pub expiry: Date,
}

/// Asks for the command that gives one wallet its card's expiry date.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RenewWallet {
    /// The card.
    pub serial: Serial,
    /// The wallet's description, as the card gave it.
    #[serde(with = "hex")]
    pub record: Vec<u8>,
    /// The card's answer to the GET CHALLENGE just before the command.
    pub challenge: Challenge,
}

/// A command that the issuer has secured.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Secured {
    /// The whole APDU.
    #[serde(with = "hex")]
    pub command: Vec<u8>,
}

task!(Extend => Pockets, "/v1/office/extensions", Desk);
task!(RenewWallet => Secured, "/v1/office/wallet-renewals", Desk);

impl Extend {
    /// To this day.
    pub fn new(serial: Serial, expiry: Date) -> Self {
        Self { serial, expiry }
    }
}

impl RenewWallet {
    /// For the wallet that this record describes.
    pub fn new(serial: Serial, record: &WalletRecord, challenge: Challenge) -> Self {
        Self { serial, record: record.to_wire(), challenge }
    }
}

fn in_use(tx: &mut Tx<'_>, serial: Serial) -> Result<Holding> {
    let holding = Holding::of(tx, serial)?;
    if holding.id.is_hotlisted(tx)? {
        return Err(Decline::Hotlisted.into());
    }
    if Closing::of(tx, holding.id)?.is_some() {
        return Err(Decline::Closed.into());
    }
    Ok(holding)
}

impl Work<Pockets> for Extend {
    fn run(&self, Office { host, .. }: Office<'_>) -> Result<Pockets> {
        let expiry = self.expiry;
        if !expiry.is_valid() || expiry < host.now().date() {
            return Err(error!(Input, "{expiry} is no day to come", "{expiry} 不是今后的日期"));
        }
        host.store().write(|tx| {
            let holding = in_use(tx, self.serial)?;
            tx.execute("UPDATE cards SET expiry = ?2 WHERE id = ?1", &[&holding.id, &expiry])?;
            let pockets = holding.pockets.iter().map(|booked| booked.pocket);
            Ok(Pockets { pockets: pockets.filter(|pocket| pocket.wallet.is_some()).collect() })
        })
    }
}

impl Work<Secured> for RenewWallet {
    fn run(&self, Office { host, .. }: Office<'_>) -> Result<Secured> {
        let holding = host.store().read(|tx| in_use(tx, self.serial))?;
        let record = WalletRecord::from_wire(&self.record).ok_or(Decline::Malformed)?;
        // A wallet of uses that came to count money would be worth a hundredth, or the reverse.
        let unit = pboc_proto::ecard::Unit::of_type(record.wallet_type);
        let described = Pocket { account: Default::default(), wallet: Some(record.id()), unit };
        if holding.pockets.iter().all(|booked| booked.pocket != described) {
            return Err(Decline::UnknownCard.into());
        }
        let renewed =
            WalletRecord { expiry: holding.card.expiry.unwrap_or(record.expiry), ..record };
        let command = renewed.update_command(&host.card_master(self.serial)?, self.challenge);
        Ok(Secured { command: command.to_bytes().map_err(|_| Decline::Malformed)? })
    }
}
