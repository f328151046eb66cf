//! The issuer's side of the purse and the deposit, which E-Card Pass wallets share.

mod audit;
mod authorisation;
mod clearing;
mod decisions;
mod doubts;
mod maintenance;
mod online;
pub(crate) mod routes;
mod verify;

pub(crate) use clearing::{Purchase, pay};
use pboc_core::Command;
use pboc_crypto::Cipher;
use pboc_proto::bank::{self, certificates::Authority};
use pboc_proto::ecard::{AccountApproval, AccountRequest};
use pboc_proto::issuer::{
    Decline, Issuer, IssuerError, MaintenanceRequest, OnlineRequest, Record, Report, Verdict,
};
use pboc_proto::purse::Approval;
use pboc_proto::{KeyVersion, Serial};
pub(crate) use verify::verify;

use crate::Host;
use crate::application::Application;
use crate::credentials::Caller;
use crate::error::Result;
use crate::keys::{Family, KeySet};
use crate::store::{Migration, Schema, stored_enum};

pub(crate) const APPLICATION: Application = Application {
    schema: Schema {
        name: "purse",
        migrations: &[Migration { sql: include_str!("schema.sql"), append_only: &["purchases"] }],
    },
    audit: audit::audit,
    entries: clearing::entries,
    settle: decisions::settle,
    routes: routes::ROUTES,
};

stored_enum! {
    /// Whether the card acted, as the books have it.
    pub(crate) enum State {
        Unknown = "unknown",
        Done = "done",
        NotDone = "not_done",
    }
}

stored_enum! {
    /// What a [`State`] rests on, weakest first. Only stronger evidence changes it.
    pub(crate) enum Evidence {
        None = "none",
        Operator = "operator",
        Terminal = "terminal",
        /// The card has moved on, and no other transaction can have moved it.
        Counter = "counter",
        /// A TAC or MAC3 of this transaction, or of another that used its counter.
        Proof = "proof",
    }
}

fn key_set(version: KeyVersion, cipher: Cipher) -> KeySet {
    KeySet { family: Family::Purse, version, cipher }
}

impl Host {
    fn take_report(&self, caller: Caller, report: &Report) -> Result<()> {
        match report {
            Report::Online { request, outcome } => {
                caller.acts_for(request.terms.terminal)?;
                self.report_online(request, *outcome)
            }
            Report::Offline { record, doubt } => {
                caller.acts_for(record.terminal)?;
                self.report_offline(&caller.source(), record, *doubt)
            }
            Report::Account { request, mac2, tac, doubt } => {
                self.report_on_account(caller, request, [*mac2, *tac], *doubt)
            }
            _ => Err(Decline::NotSupported.into()),
        }
    }
}

/// The embedded issuer acts as the operator: it takes a valid MAC1 or TAC from a card or terminal
/// that is not registered, and the audit then lists that card or terminal.
impl Issuer for Host {
    fn authorise(&mut self, request: &OnlineRequest) -> Result<Approval, IssuerError> {
        Ok(self.authorise_online(Caller::EMBEDDED, request)?)
    }

    fn report(&mut self, report: &Report) -> Result<(), IssuerError> {
        Ok(self.take_report(Caller::EMBEDDED, report)?)
    }

    fn upload(&mut self, records: &[Record]) -> Result<Vec<Verdict>, IssuerError> {
        Ok(self.clear_records(Caller::EMBEDDED, records)?)
    }

    fn maintain(&mut self, request: &MaintenanceRequest) -> Result<Command, IssuerError> {
        Ok(self.secure_command(Caller::EMBEDDED, request)?)
    }

    fn authorise_ecard(
        &mut self,
        request: &AccountRequest,
    ) -> Result<AccountApproval, IssuerError> {
        Ok(self.authorise_on_account(Caller::EMBEDDED, request)?)
    }

    fn hotlist(&mut self) -> Result<Vec<Serial>, IssuerError> {
        Ok(self.hotlisted()?)
    }

    fn authorise_bank(&mut self, request: &bank::Request) -> Result<bank::Answer, IssuerError> {
        Ok(self.answer_bank(Caller::EMBEDDED, request)?)
    }

    fn advise_bank(&mut self, advice: &bank::Advice) -> Result<(), IssuerError> {
        Ok(self.take_advice(Caller::EMBEDDED, advice, None)?)
    }

    fn clear_bank(&mut self, sales: &[bank::Sale]) -> Result<Vec<Verdict>, IssuerError> {
        Ok(self.clear_sales(Caller::EMBEDDED, sales)?)
    }

    fn bank_authorities(&mut self) -> Result<Vec<Authority>, IssuerError> {
        Ok(self.authorities()?)
    }
}
