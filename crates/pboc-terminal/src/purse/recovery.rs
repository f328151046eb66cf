//! Settling a purse's torn transactions when the card comes back (Q/CUP 019, B.2).

use alloc::vec::Vec;

use pboc_core::{Amount, Status};
use pboc_crypto::{Factor, Mac, Pin};
use pboc_proto::issuer::{Doubt, Ending};
use pboc_proto::psam::InitPurchase;
use pboc_proto::purse::{Initialize, Instruction, OfflineState, Proof, Purchase, Transaction};
use pboc_proto::{Counter, KeyIndex, ecard};

use super::Purse;
use super::application::status_of;
use crate::error::if_offered;
use crate::evidence::{Evidence, Finding};
use crate::journal::{Item, PurchaseWork, Work};
use crate::{Channel, Decline, Error, Receipt, Recovered, Terminal};

/// What a returning card has shown of one torn transaction.
pub(crate) struct Inquiry {
    pub(crate) finding: Finding,
    /// A proof that the card offers for the transaction's counter. It may be another's.
    pub(crate) proof: Option<Proof>,
    /// Exactly one transaction has used the counter since, so the proof is of that one.
    pub(crate) one_since: bool,
    pub(crate) wants_pin: bool,
}

impl Inquiry {
    /// The card need not be asked about a transaction whose answer was stored.
    pub(crate) fn answered(answer: Proof) -> Self {
        Self {
            finding: Finding::Ran { latest: true },
            proof: Some(answer),
            one_since: false,
            wants_pin: false,
        }
    }
}

impl Terminal<'_, '_> {
    pub(crate) fn recover_purse(
        &mut self,
        channel: Channel<'_>,
        pin: Option<&Pin>,
    ) -> Result<(), Error> {
        self.settle_purse(&mut Purse::find(channel)?, pin).map(drop)
    }

    pub(super) fn settle_purse(
        &mut self,
        purse: &mut Purse<'_>,
        pin: Option<&Pin>,
    ) -> Result<Vec<Recovered>, Error> {
        let card = purse.id()?;
        let mut recovered = Vec::new();
        for item in self.pending_for(card).into_iter().filter(|item| item.wallet.is_none()) {
            let (kind, key_index, before) = match &item.work {
                Work::Purchase(work) => {
                    (Transaction::from_code(work.terms.kind), work.key_index, work.balance)
                }
                Work::Online(work) => {
                    (Some(work.request.terms.kind), work.key_index, work.request.terms.balance)
                }
                _ => continue,
            };
            let Some(kind) = kind else { continue };
            let inquiry = match item.answer {
                Some(answer) => Inquiry::answered(answer),
                None => purse.inquire(kind, key_index, pin, &item.receipt(), before)?,
            };
            let factors = self
                .psam
                .as_mut()
                .and_then(|psam| psam.enter_purse().ok().map(|_| psam.factors(card)));
            recovered.push(self.settle(&item, &inquiry, factors.as_deref())?);
        }
        Ok(recovered)
    }

    /// A proof counts only if the card's log shows our transaction, or its MAC2 or TAC verifies.
    /// `factors` are those of the card's key, if the PSAM has the application for it selected.
    pub(crate) fn settle(
        &mut self,
        item: &Item,
        inquiry: &Inquiry,
        factors: Option<&[Factor]>,
    ) -> Result<Recovered, Error> {
        let offered = inquiry.proof.map(|proof| item.work.part_of(proof));
        let verdict = match (inquiry.finding, inquiry.proof) {
            (Finding::NeverRan, _) | (_, None) => None,
            (Finding::Ran { latest: false }, _) => None,
            (finding, Some(proof)) => match &item.work {
                // A wrong MAC2 costs the PSAM a try, so it is not shown one that may be older.
                Work::Purchase(_) if finding == Finding::Unclear && !inquiry.one_since => None,
                // A cancel's answer has no MAC for the PSAM.
                Work::Purchase(work) if work.terms.kind == ecard::CANCEL => None,
                Work::Purchase(work) => {
                    factors.and_then(|factors| self.ask_psam(work, factors, proof.mac))
                }
                _ => self.ask_issuer(item, proof),
            },
        };
        let unknown = |doubt| Ending::Unknown { doubt, proof: offered };
        let ending = match (inquiry.finding, offered, verdict) {
            (Finding::NeverRan, ..) => Ending::NotDone,
            (_, Some(proof), Some(true)) | (Finding::Ran { latest: true }, Some(proof), None) => {
                Ending::Done { proof }
            }
            (Finding::Ran { .. }, _, Some(false)) => unknown(Doubt::WrongProof),
            (Finding::Ran { .. }, ..) => unknown(Doubt::LoggedWithoutProof),
            (Finding::Unclear, _, Some(false)) if inquiry.one_since => Ending::NotDone,
            (Finding::Unclear, ..) if inquiry.wants_pin => return Err(Decline::PinNeeded.into()),
            (Finding::Unclear, ..) => unknown(Doubt::NoEvidence),
        };
        Ok(self.end_torn(item, ending, verdict)?)
    }

    /// Repeats the PSAM's steps, which works while its counter has not moved on.
    fn ask_psam(&mut self, work: &PurchaseWork, factors: &[Factor], mac2: Mac) -> Option<bool> {
        let PurchaseWork { key_version, algorithm, .. } = *work;
        let Purchase { kind, amount, terminal, terminal_counter, at, counter, random } = work.terms;
        let psam = self.psam().ok().filter(|psam| psam.terminal() == terminal)?;
        let init = InitPurchase { random, counter, amount, kind, at, key_version, algorithm };
        let same_session =
            psam.init_purchase(&init, factors).ok()?.terminal_counter == terminal_counter;
        same_session.then(|| psam.credit_purchase(mac2).ok())?
    }
}

impl Purse<'_> {
    fn inquire(
        &mut self,
        kind: Transaction,
        key_index: KeyIndex,
        pin: Option<&Pin>,
        torn: &Receipt,
        before: Amount,
    ) -> Result<Inquiry, Error> {
        self.require_unblocked()?;
        if let Some(pin) = pin.filter(|_| kind.needs_pin()) {
            self.verify(pin)?;
        }
        // The proof comes first: some cards drop it at the next INITIALIZE.
        let proof = offered_proof(torn.counter, |counter| self.proof(torn.kind, counter))?;
        let state = self.counter_and_balance(kind, key_index, torn);
        let wants_pin = state == Err(Decline::PinNeeded.into());
        let (counter, balance) = match state {
            Ok((counter, balance)) => (Some(counter), Some(balance)),
            Err(Error::Fault(fault)) => return Err(fault.into()),
            Err(refusal) => {
                let at_maximum = status_of(&refusal) == Some(Status::COUNTER_AT_MAXIMUM);
                (at_maximum.then_some(Counter(u16::MAX)), if_offered(self.balance(kind.account()))?)
            }
        };
        let log = if counter == Some(torn.counter) { None } else { if_offered(self.log())? };
        let shares_counter = |code| {
            Transaction::from_code(code).is_some_and(|other| {
                (other.account(), other.is_online()) == (kind.account(), kind.is_online())
            })
        };
        let finding = Evidence { counter, balance, log }.judge(torn, before, shares_counter);
        Ok(Inquiry {
            finding,
            proof,
            one_since: counter.is_some() && counter == torn.counter.next(),
            wants_pin,
        })
    }

    /// No command reads a counter, but the start of a transaction of nothing gives it.
    fn counter_and_balance(
        &mut self,
        kind: Transaction,
        key_index: KeyIndex,
        torn: &Receipt,
    ) -> Result<(Counter, Amount), Error> {
        let (amount, terminal) = (Amount::ZERO, torn.terminal);
        if kind.is_online() {
            let terms = self.initialize_online(kind, key_index, amount, terminal)?.terms;
            return Ok((terms.counter, terms.balance));
        }
        let state: OfflineState =
            self.initialize(&Instruction::Initialize(kind).with(&Initialize {
                key_index,
                amount,
                terminal,
            }))?;
        Ok((state.counter, state.balance))
    }
}

/// Cards file a proof under the counter from after the transaction or from before it. The later
/// value is asked first: on a card of the first kind, the earlier gives the previous transaction's.
pub(crate) fn offered_proof(
    before: Counter,
    mut ask: impl FnMut(Counter) -> Result<Option<Proof>, Error>,
) -> Result<Option<Proof>, Error> {
    match before.next().map(&mut ask).transpose()?.flatten() {
        None => ask(before),
        found => Ok(found),
    }
}
