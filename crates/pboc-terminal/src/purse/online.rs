//! Load, unload and update of the overdraw limit: the card and the issuer.

use alloc::vec;
use core::ops::ControlFlow;

use pboc_core::{Amount, CardLink, Command, Status};
use pboc_crypto::{Mac, Pin};
use pboc_proto::issuer::{DueId, Ending, IssuerError, OnlineRequest, PurseKey};
use pboc_proto::purse::{
    Account, Approval, Initialize, InitializeUpdate, Instruction, LimitApproval, Online,
    OnlineState, Proof, Transaction, UpdateState,
};
use pboc_proto::{KeyIndex, Limit, TerminalId};

use super::Purse;
use super::application::status_of;
use super::funds::lent_part;
use crate::commit::{Check, Commit};
use crate::journal::{Item, OnlineWork, Work};
use crate::{Decline, Error, Outcome, Terminal};

/// The index of the default type's load, unload and update keys.
pub(super) const USUAL_KEY_INDEX: KeyIndex = KeyIndex(0x01);

impl Terminal<'_, '_> {
    /// A load. It needs the PIN, unless the card has none.
    pub fn load(
        &mut self,
        card: &mut dyn CardLink,
        account: Account,
        amount: Amount,
        pin: Option<&Pin>,
    ) -> Outcome {
        Outcome::of(self.online(card, Transaction::Load(account), amount, pin, None))
    }

    /// Takes money off the deposit. Pay it out only once the receipt is `verified`.
    pub fn unload(
        &mut self,
        card: &mut dyn CardLink,
        amount: Amount,
        pin: Option<&Pin>,
    ) -> Outcome {
        Outcome::of(self.online(card, Transaction::Unload, amount, pin, None))
    }

    /// Sets the deposit's overdraw limit.
    pub fn update_limit(
        &mut self,
        card: &mut dyn CardLink,
        limit: Limit,
        pin: Option<&Pin>,
    ) -> Outcome {
        Outcome::of(self.online(card, Transaction::UpdateLimit, limit.amount(), pin, None))
    }

    pub(crate) fn online(
        &mut self,
        card: &mut dyn CardLink,
        kind: Transaction,
        amount: Amount,
        pin: Option<&Pin>,
        due: Option<DueId>,
    ) -> Result<Outcome, Error> {
        self.issuer()?;
        let mut purse = match self.tap(card, kind, amount, pin)? {
            ControlFlow::Continue(purse) => purse,
            ControlFlow::Break(outcome) => return Ok(outcome),
        };
        let key_index = purse.online_key_index(kind);
        let funds = purse.funds_if_lent(kind)?;
        let request = purse.initialize_online(kind, key_index, amount, self.id);
        self.note_if_short(&request, &mut purse, kind);
        let mut request = request?;
        request.due = due;
        let lent = lent_part(request.terms.balance, funds);
        let work = Work::Online(OnlineWork { request, lent, key_index, approval: None });
        let mut item = self.begin(purse.id()?, work)?;
        let answer = self.issuer()?.authorise(&request);
        let approval = self.store_approval(&mut item, answer)?;
        Ok(self
            .conclude_online(&item, purse.channel.commit(&second_step(&request.terms, approval))))
    }

    /// Stores the issuer's answer. Without an approval the transaction ends here.
    pub(crate) fn store_approval(
        &mut self,
        item: &mut Item,
        answer: Result<Approval, IssuerError>,
    ) -> Result<Approval, Error> {
        match &answer {
            &Ok(approval) => {
                self.journal.approve(item.id, approval)?;
                item.work.approve(approval);
            }
            Err(IssuerError::Declined(_)) => self.journal.forget(vec![item.id])?,
            // The issuer may have released MAC2 all the same, so it must hear that no card got it.
            Err(_) => self.journal.end(item.id, Ending::NotDone)?,
        }
        Ok(answer?)
    }

    /// The card's one MAC stands for both halves of a proof.
    pub(crate) fn conclude_online(&mut self, item: &Item, commit: Commit<Mac>) -> Outcome {
        self.conclude(item, commit.map(|mac| Proof { mac, tac: mac }), |terminal, answer| {
            terminal.ask_issuer(item, answer).unwrap_or(Check::NotMade)
        })
    }
}

impl Purse<'_> {
    pub(crate) fn online_key_index(&self, kind: Transaction) -> KeyIndex {
        self.key_index(key_of(kind)).unwrap_or(USUAL_KEY_INDEX)
    }

    pub(crate) fn initialize_online(
        &mut self,
        kind: Transaction,
        key_index: KeyIndex,
        amount: Amount,
        terminal: TerminalId,
    ) -> Result<OnlineRequest, Error> {
        let instruction = Instruction::Initialize(kind);
        let UpdateState { balance, counter, limit, key_version, algorithm, random, mac1 } =
            match kind {
                Transaction::UpdateLimit => {
                    self.initialize(&instruction.with(&InitializeUpdate { key_index, terminal }))?
                }
                _ => {
                    let state = self.initialize(&instruction.with(&Initialize {
                        key_index,
                        amount,
                        terminal,
                    }));
                    let OnlineState { balance, counter, key_version, algorithm, random, mac1 } =
                        state.map_err(|error| self.explain_refusal(kind, error))?;
                    UpdateState {
                        balance,
                        counter,
                        limit: Limit::ZERO,
                        key_version,
                        algorithm,
                        random,
                        mac1,
                    }
                }
            };
        let (key_version, algorithm) = self.key_used(key_of(kind), key_version, algorithm);
        let terms = Online { kind, amount, terminal, balance, limit, counter, random };
        Ok(OnlineRequest::new(
            self.id()?.serial,
            None,
            key_version,
            algorithm.cipher(),
            terms,
            mac1,
        ))
    }

    /// The standard has no status word for a full purse. On an account that exists, 6985 means that.
    fn explain_refusal(&mut self, kind: Transaction, error: Error) -> Error {
        match (kind, status_of(&error)) {
            (Transaction::Load(account), Some(Status::CONDITIONS_NOT_SATISFIED)) => {
                self.balance(account).map_or_else(|error| error, |_| Decline::OverCeiling.into())
            }
            _ => error,
        }
    }
}

fn key_of(kind: Transaction) -> PurseKey {
    match kind {
        Transaction::Unload => PurseKey::Unload,
        Transaction::UpdateLimit => PurseKey::Update,
        _ => PurseKey::Load,
    }
}

fn second_step(terms: &Online, approval: Approval) -> Command {
    match (terms.kind, Limit::new(terms.amount)) {
        (Transaction::UpdateLimit, Some(limit)) => Instruction::UpdateOverdrawLimit
            .with(&LimitApproval { limit, at: approval.at, mac2: approval.mac2 }),
        (Transaction::Unload, _) => Instruction::DebitForUnload.with(&approval),
        _ => Instruction::CreditForLoad.with(&approval),
    }
}
