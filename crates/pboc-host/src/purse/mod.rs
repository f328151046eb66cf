//! The issuer's side of the purse and the deposit.

mod audit;
mod authorisation;
mod clearing;
mod doubts;
mod online;
mod verify;

use pboc_core::Command;
use pboc_crypto::Cipher;
use pboc_proto::issuer::{
    Decline, Issuer, IssuerError, MaintenanceRequest, Master, OnlineRequest, Record, Report,
    Verdict,
};
use pboc_proto::purse::{Account, Approval};
use pboc_proto::{KeyVersion, Serial};

use crate::application::Application;
use crate::cards::CardId;
use crate::error::Result;
use crate::keys::{Family, KeySet};
use crate::store::{Migration, Schema, stored_enum};
use crate::{Book, Card, Host};

pub(crate) const APPLICATION: Application = Application {
    schema: Schema {
        name: "purse",
        migrations: &[Migration { sql: include_str!("schema.sql"), append_only: &["purchases"] }],
    },
    audit: audit::audit,
};

stored_enum! {
    /// Whether the card acted, as the books have it.
    enum State {
        Unknown = "unknown",
        Done = "done",
        NotDone = "not_done",
    }
}

stored_enum! {
    /// What a [`State`] rests on, weakest first. Only stronger evidence changes it.
    enum Evidence {
        None = "none",
        Operator = "operator",
        Terminal = "terminal",
        /// The card has moved on, and no other transaction can have moved it.
        Counter = "counter",
        /// A TAC or MAC3 of this transaction, or of another that used its counter.
        Proof = "proof",
    }
}

fn book(account: Account) -> Book {
    match account {
        Account::Purse => Book::Purse,
        Account::Deposit => Book::Deposit,
    }
}

fn key_set(version: KeyVersion, cipher: Cipher) -> KeySet {
    KeySet { family: Family::Purse, version, cipher }
}

impl Host {
    fn secure_command(&self, request: &MaintenanceRequest) -> Result<Command> {
        let MaintenanceRequest { serial, challenge, action } = request;
        let keys = self.keys()?;
        let card = match self.store().read(|tx| CardId::of(*serial).find(tx))? {
            Some(card) => card,
            // A card from before the ledger has the oldest keys.
            None => {
                let slots = keys.slots(Master::Purse(action.key()), Cipher::TripleDes)?;
                let oldest = slots.first().ok_or(Decline::UnknownKey)?.set;
                Card::new(*serial, oldest.cipher, oldest.version)
            }
        };
        let slot = key_set(card.key_version, card.cipher).slot(action.key().name());
        Ok(action.command(&keys.derive(slot, serial.factor())?, card.messaging, *challenge))
    }
}

/// The embedded issuer acts as the operator: it takes a valid MAC1 or TAC from a card or terminal
/// that is not registered, and the audit then lists that card or terminal.
impl Issuer for Host {
    fn authorise(&mut self, request: &OnlineRequest) -> Result<Approval, IssuerError> {
        Ok(self.authorise_online(request)?)
    }

    fn report(&mut self, report: &Report) -> Result<(), IssuerError> {
        Ok(match report {
            Report::Online { request, outcome } => self.report_online(request, *outcome),
            Report::Offline { record, doubt } => self.report_offline(record, *doubt),
            _ => Err(Decline::NotSupported.into()),
        }?)
    }

    fn upload(&mut self, records: &[Record]) -> Result<Vec<Verdict>, IssuerError> {
        Ok(self.clear_records(records)?)
    }

    fn maintain(&mut self, request: &MaintenanceRequest) -> Result<Command, IssuerError> {
        Ok(self.secure_command(request)?)
    }

    fn hotlist(&mut self) -> Result<Vec<Serial>, IssuerError> {
        Ok(self.store().read(|tx| tx.all("SELECT serial FROM hotlist ORDER BY serial", &[]))?)
    }
}
