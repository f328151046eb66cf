//! The lab's hold on a command's PSAM and issuer.

use std::cell::Cell;
use std::rc::Rc;

use pboc_core::{CardLink, Command};
use pboc_proto::bank::{self, certificates::Authority};
use pboc_proto::ecard::{AccountApproval, AccountRequest};
use pboc_proto::issuer::{
    Bulletin, Issuer, IssuerError, LedgerMark, MaintenanceRequest, Message, Notice, OnlineRequest,
    Record, Report, Verdict,
};
use pboc_proto::{Serial, purse::Approval};
use pboc_terminal::Party;
use serde::Serialize;
use serde_json::json;

use super::wire::{Route, Wire};
use crate::context;

type Result<T> = std::result::Result<T, IssuerError>;

#[derive(Clone)]
pub(super) struct Probe {
    wire: Wire,
    /// The issuer acts on the next message, and from its answer on the link is down.
    loses_answer: bool,
    is_down: Rc<Cell<bool>>,
}

impl Probe {
    pub(super) fn new(wire: Wire, loses_answer: bool) -> Self {
        Self { wire, loses_answer, is_down: Rc::default() }
    }
}

impl context::Probe for Probe {
    /// The card is watched on the far side of the reader.
    fn link(&self, link: Box<dyn CardLink>, party: Party) -> Box<dyn CardLink> {
        if party == Party::Psam { Box::new(self.wire.watch(link, Route::Psam)) } else { link }
    }

    fn issuer(&self, issuer: Box<dyn Issuer>) -> Box<dyn Issuer> {
        Box::new(Watched { issuer, probe: self.clone() })
    }
}

struct Watched {
    issuer: Box<dyn Issuer>,
    probe: Probe,
}

impl Watched {
    fn ask<T: Serialize>(
        &mut self,
        name: [&str; 2],
        request: impl Serialize,
        ask: impl FnOnce(&mut dyn Issuer) -> Result<T>,
    ) -> Result<T> {
        let Probe { wire, loses_answer, is_down } = &self.probe;
        let acted = (!is_down.replace(*loses_answer)).then(|| ask(&mut *self.issuer));
        let lost = || Err(IssuerError::unavailable(&Lost));
        let answer = acted.filter(|_| !loses_answer).unwrap_or_else(lost);
        wire.message(name, json!(request), answer.as_ref().map(|answer| json!(answer)));
        answer
    }
}

struct Lost;

impl pboc_core::Explain for Lost {
    fn explain(&self, lang: pboc_core::Lang) -> String {
        pboc_core::say!(lang, "the host's answer was lost", "主机的应答丢失")
    }
}

const AUTHORISE: [&str; 2] = ["Authorise", "授权请求"];
const UPLOAD: [&str; 2] = ["Upload records", "上送交易记录"];

impl Issuer for Watched {
    fn authorise(&mut self, request: &OnlineRequest) -> Result<Approval> {
        self.ask(AUTHORISE, request, |issuer| issuer.authorise(request))
    }

    fn report(&mut self, report: &Report) -> Result<()> {
        self.ask(["Report the outcome", "上送交易结果"], report, |issuer| {
            issuer.report(report)
        })
    }

    fn upload(&mut self, records: &[Record]) -> Result<Vec<Verdict>> {
        self.ask(UPLOAD, records, |issuer| issuer.upload(records))
    }

    /// Not shown, since it can hold a new PIN.
    fn maintain(&mut self, request: &MaintenanceRequest) -> Result<Command> {
        self.issuer.maintain(request)
    }

    fn hotlist(&mut self) -> Result<Vec<Serial>> {
        self.ask(["Fetch the hotlist", "下载黑名单"], (), |issuer| issuer.hotlist())
    }

    fn card_types(&mut self) -> Result<pboc_proto::card_type::CardTypes> {
        self.issuer.card_types()
    }

    fn dues(&mut self, serial: Serial) -> Result<Vec<pboc_proto::issuer::Due>> {
        self.issuer.dues(serial)
    }

    fn check_in(&mut self, check_in: &pboc_proto::issuer::CheckIn) -> Result<Vec<Serial>> {
        self.issuer.check_in(check_in)
    }

    fn ledger_mark(&mut self) -> Result<Option<LedgerMark>> {
        self.issuer.ledger_mark()
    }

    fn take_again(&mut self, messages: &[Message]) -> Result<Vec<Verdict>> {
        self.issuer.take_again(messages)
    }

    fn bulletin(&mut self) -> Result<Bulletin> {
        self.issuer.bulletin()
    }

    fn take_back(&mut self, notices: &[Notice]) -> Result<()> {
        self.issuer.take_back(notices)
    }

    fn authorise_bank(&mut self, request: &bank::Request) -> Result<bank::Answer> {
        let mut shown = request.clone();
        shown.pin = None;
        self.ask(AUTHORISE, shown, |issuer| issuer.authorise_bank(request))
    }

    fn advise_bank(&mut self, advice: &bank::Advice) -> Result<()> {
        self.ask(["Reversal or script notice", "冲正或脚本通知"], advice, |issuer| {
            issuer.advise_bank(advice)
        })
    }

    fn clear_bank(&mut self, sales: &[bank::Sale]) -> Result<Vec<Verdict>> {
        self.ask(UPLOAD, sales, |issuer| issuer.clear_bank(sales))
    }

    fn bank_authorities(&mut self) -> Result<Vec<Authority>> {
        self.issuer.bank_authorities()
    }

    fn authorise_ecard(&mut self, request: &AccountRequest) -> Result<AccountApproval> {
        self.ask(AUTHORISE, request, |issuer| issuer.authorise_ecard(request))
    }
}
