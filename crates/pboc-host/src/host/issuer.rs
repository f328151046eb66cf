//! The host as a terminal's issuer, and as personalisation's source of keys.

use pboc_core::Command;
use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::bank::certificates::{Authority, Credentials, Subject};
use pboc_proto::card_type::CardTypes;
use pboc_proto::ecard::{AccountApproval, AccountRequest};
use pboc_proto::issuer::{
    Bulletin, CheckIn, Decline, Due, Issuer, IssuerError, KeySource, LedgerMark,
    MaintenanceRequest, Master, Message, Notice, OnlineRequest, Record, Report, Verdict,
};
use pboc_proto::purse::Approval;
use pboc_proto::{KeyVersion, Serial, bank};

use crate::error::Result;
use crate::register::Caller;
use crate::scheme::Host;

impl Host {
    pub(crate) fn take_report(&self, caller: Caller, report: &Report) -> Result<()> {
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
            Report::Secured { key, accepted } => self.report_secured(caller, *key, *accepted),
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

    fn card_types(&mut self) -> Result<CardTypes, IssuerError> {
        Ok(Self::card_types(self)?)
    }

    fn dues(&mut self, serial: Serial) -> Result<Vec<Due>, IssuerError> {
        Ok(self.dues_of(serial)?)
    }

    fn check_in(&mut self, check_in: &CheckIn) -> Result<Vec<Serial>, IssuerError> {
        Ok(self.take_check_in(Caller::EMBEDDED, check_in)?)
    }

    fn ledger_mark(&mut self) -> Result<Option<LedgerMark>, IssuerError> {
        Ok(self.current_mark()?)
    }

    fn take_again(&mut self, messages: &[Message]) -> Result<Vec<Verdict>, IssuerError> {
        Ok(self.take_messages(Caller::EMBEDDED, &Vec::from_iter(messages))?)
    }

    fn bulletin(&mut self) -> Result<Bulletin, IssuerError> {
        Ok(self.sealed_bulletin()?)
    }

    fn take_back(&mut self, notices: &[Notice]) -> Result<(), IssuerError> {
        self.take_back_notices(Caller::EMBEDDED, notices)?;
        Ok(())
    }

    fn authorise_bank(&mut self, request: &bank::Request) -> Result<bank::Answer, IssuerError> {
        Ok(self.answer_bank(Caller::EMBEDDED, request)?)
    }

    fn advise_bank(&mut self, advice: &bank::Advice) -> Result<(), IssuerError> {
        self.take_advice(Caller::EMBEDDED, advice, None)?;
        Ok(())
    }

    fn clear_bank(&mut self, sales: &[bank::Sale]) -> Result<Vec<Verdict>, IssuerError> {
        Ok(self.clear_sales(Caller::EMBEDDED, sales)?)
    }

    fn bank_authorities(&mut self) -> Result<Vec<Authority>, IssuerError> {
        Ok(self.authorities()?)
    }
}

impl KeySource for Host {
    fn card_key(
        &mut self,
        master: Master,
        cipher: Cipher,
        factor: Factor,
    ) -> Result<(KeyVersion, Key), IssuerError> {
        let keys = self.keys()?;
        let newest = keys.slots(master, cipher)?.pop().ok_or(Decline::UnknownKey)?;
        Ok((newest.set.version, keys.derive(newest, factor)?))
    }

    fn certify(&mut self, suite: Cipher, card: &Subject) -> Result<Credentials, IssuerError> {
        Ok(self.certify_card(suite, card)?)
    }

    fn master_keys(
        &mut self,
        master: Master,
        cipher: Cipher,
    ) -> Result<Vec<(KeyVersion, Key)>, IssuerError> {
        Ok(self.keys()?.masters(master, cipher)?)
    }
}
