//! Settling a purse's torn transactions when the card comes back (Q/CUP 019, B.2).

use alloc::vec::Vec;

use pboc_core::{Amount, Status};
use pboc_crypto::{Factor, Mac, Pin};
use pboc_proto::issuer::{Doubt, Ending, PurseKey};
use pboc_proto::psam::InitPurchase;
use pboc_proto::purse::{Initialize, Instruction, OfflineState, Proof, Transaction};
use pboc_proto::{Counter, KeyIndex, TransactionType, ecard};

use super::Purse;
use super::application::status_of;
use super::funds::reported_balance;
use crate::commit::Check;
use crate::error::if_offered;
use crate::evidence::{Evidence, Finding};
use crate::journal::{Item, PurchaseWork, Work};
use crate::{Channel, Decline, Error, Fault, Receipt, Recovered, Terminal};

/// What a returning card has shown of one torn transaction.
pub(crate) struct Inquiry {
    pub(crate) finding: Finding,
    /// A proof that the card offers for the transaction's counter. It may be another's.
    pub(crate) proof: Option<Proof>,
    /// Exactly one transaction has used the counter since, so the proof is of that one.
    pub(crate) one_since: bool,
    /// The balance is what the transaction would have left, and not what it found.
    pub(crate) has_moved_by_its_amount: bool,
    /// The card would show more if it were given its PIN.
    pub(crate) wants_pin: bool,
}

/// The proof that the card offered, with what the PSAM or the issuer said of it.
#[derive(Clone, Copy)]
enum Offered {
    Nothing,
    Unchecked(Mac),
    Valid(Mac),
    Invalid(Mac),
}

/// A purse's transaction as the journal has it.
struct Torn {
    kind: Transaction,
    key_index: KeyIndex,
    balance_before: Amount,
    receipt: Receipt,
}

/// Where a card stands now. Each part is `None` where the card would not tell.
struct Standing {
    counter: Option<Counter>,
    balance: Option<Amount>,
    wants_pin: bool,
}

impl Terminal<'_, '_> {
    pub(crate) fn recover_purse(
        &mut self,
        channel: Channel<'_>,
        pin: Option<&Pin>,
    ) -> Result<(), Error> {
        let mut purse = self.find_purse(channel)?;
        self.settle_purse(&mut purse, pin)?;
        Ok(())
    }

    /// Ends every torn transaction of this purse.
    pub(super) fn settle_purse(
        &mut self,
        purse: &mut Purse<'_>,
        pin: Option<&Pin>,
    ) -> Result<Vec<Recovered>, Error> {
        purse.issuer_data()?;
        let pending = self.journal.pending().iter();
        let own: Vec<Item> = pending.filter(|item| purse.is(item.card)).cloned().collect();
        let mut recovered = Vec::new();
        for item in own {
            let Some(torn) = Torn::of(&item) else { continue };
            let inquiry = match item.answer {
                Some(answer) => Inquiry::answered(answer),
                None => purse.inquire(&torn, pin)?,
            };
            let factors = self.purse_factors(purse);
            recovered.push(self.settle(&item, &inquiry, factors)?);
        }
        Ok(recovered)
    }

    /// Selects the PSAM's purse application. `None` without a PSAM that serves this card.
    fn purse_factors(&mut self, purse: &Purse<'_>) -> Result<Option<Vec<Factor>>, Fault> {
        let Ok(psam) = self.psam() else { return Ok(None) };
        if if_offered(psam.enter_purse())?.is_none() {
            return Ok(None);
        }
        Ok(purse.factors(psam, PurseKey::Purchase).ok())
    }

    /// Ends one torn transaction by what its card has shown.
    ///
    /// `factors` are those of the card's key, if the PSAM has the application for it selected.
    pub(crate) fn settle(
        &mut self,
        item: &Item,
        inquiry: &Inquiry,
        factors: Result<Option<Vec<Factor>>, Fault>,
    ) -> Result<Recovered, Error> {
        let check = match self.check_proof(item, inquiry, factors) {
            Ok(check) => check,
            // Only that check can tell, so the transaction stays pending. As an exception it would
            // let its retry move the money again.
            Err(fault) if inquiry.finding == Finding::Unclear && self.may_retry(item) => {
                return Err(fault.into());
            }
            Err(_) => Check::NotMade,
        };
        let mac = inquiry.proof.map(|proof| item.work.part_of(proof));
        let ending = inquiry.ending(item, Offered::new(mac, check))?;
        Ok(self.end_torn(item, ending, check)?)
    }

    /// Shows the card's proof to the PSAM or the issuer, unless it is known to be another's.
    fn check_proof(
        &mut self,
        item: &Item,
        inquiry: &Inquiry,
        factors: Result<Option<Vec<Factor>>, Fault>,
    ) -> Result<Check, Fault> {
        let Some(proof) = inquiry.proof else { return Ok(Check::NotMade) };
        if matches!(inquiry.finding, Finding::NeverRan | Finding::Ran { latest: false }) {
            return Ok(Check::NotMade);
        }
        let Work::Purchase(work) = &item.work else {
            return self.ask_issuer(item, proof);
        };
        // A wrong MAC2 costs the PSAM a try, so it is not shown one that may be older.
        if inquiry.finding == Finding::Unclear && !inquiry.one_since {
            return Ok(Check::NotMade);
        }
        // A cancel's answer has no MAC for the PSAM.
        if work.terms.kind == ecard::CANCEL {
            return Ok(Check::NotMade);
        }
        let Some(factors) = factors? else { return Ok(Check::NotMade) };
        if !self.resume_in_psam(work, &factors)? {
            return Ok(Check::NotMade);
        }
        self.check_mac2(proof.mac)
    }

    /// Begins the purchase in the PSAM again, and tells whether that gave the same session key.
    /// It does while the PSAM's counter has not moved on.
    fn resume_in_psam(&mut self, work: &PurchaseWork, factors: &[Factor]) -> Result<bool, Fault> {
        let terms = &work.terms;
        let Ok(psam) = self.psam() else { return Ok(false) };
        if psam.terminal() != terms.terminal {
            return Ok(false);
        }
        let init = InitPurchase {
            random: terms.random,
            counter: terms.counter,
            amount: terms.amount,
            kind: terms.kind,
            at: terms.at,
            key_version: work.key_version,
            algorithm: work.algorithm,
        };
        let begun = if_offered(psam.init_purchase(&init, factors))?;
        Ok(begun.is_some_and(|begun| begun.terminal_counter == terms.terminal_counter))
    }
}

impl Inquiry {
    /// The card need not be asked about a transaction whose answer was stored.
    pub(crate) fn answered(answer: Proof) -> Self {
        Self {
            finding: Finding::Ran { latest: true },
            proof: Some(answer),
            one_since: false,
            has_moved_by_its_amount: false,
            wants_pin: false,
        }
    }

    /// A proof counts only if it verifies, or if what else the card shows makes it ours.
    fn ending(&self, item: &Item, offered: Offered) -> Result<Ending, Decline> {
        match self.finding {
            Finding::NeverRan => Ok(Ending::NotDone),
            Finding::Ran { latest } => Ok(ending_if_logged(offered, latest)),
            Finding::Unclear => self.ending_if_unclear(item, offered),
        }
    }

    fn ending_if_unclear(&self, item: &Item, offered: Offered) -> Result<Ending, Decline> {
        if let Offered::Valid(proof) = offered {
            return Ok(Ending::Done { proof });
        }
        // One transaction has used our counter, and its proof is not ours.
        if self.one_since && matches!(offered, Offered::Invalid(_)) {
            return Ok(Ending::NotDone);
        }
        // The PSAM has moved on and cannot check it, but the one transaction since was of our
        // amount. Clearing checks the TAC, and lists it as a reject if it was another terminal's.
        if let Offered::Unchecked(proof) = offered
            && matches!(item.work, Work::Purchase(_))
            && self.one_since
            && self.has_moved_by_its_amount
        {
            return Ok(Ending::Done { proof });
        }
        // The transaction stays pending, since a tap with the PIN may yet settle it.
        if self.wants_pin {
            return Err(Decline::PinNeeded);
        }
        Ok(offered.exception(Doubt::NoEvidence))
    }
}

/// The ending of a transaction that is known to have run. `is_latest`: none of its type followed.
fn ending_if_logged(offered: Offered, is_latest: bool) -> Ending {
    match offered {
        Offered::Valid(proof) => Ending::Done { proof },
        Offered::Unchecked(proof) if is_latest => Ending::Done { proof },
        Offered::Invalid(_) => offered.exception(Doubt::WrongProof),
        Offered::Unchecked(_) | Offered::Nothing => offered.exception(Doubt::LoggedWithoutProof),
    }
}

impl Offered {
    fn new(proof: Option<Mac>, check: Check) -> Self {
        let Some(proof) = proof else { return Self::Nothing };
        match check {
            Check::NotMade => Self::Unchecked(proof),
            Check::Passed => Self::Valid(proof),
            Check::Failed => Self::Invalid(proof),
        }
    }

    /// An exception takes the proof along, for the issuer to judge.
    fn exception(self, doubt: Doubt) -> Ending {
        let proof = match self {
            Self::Nothing => None,
            Self::Unchecked(proof) | Self::Valid(proof) | Self::Invalid(proof) => Some(proof),
        };
        Ending::Unknown { doubt, proof }
    }
}

impl Torn {
    /// `None` for a transaction of another application.
    fn of(item: &Item) -> Option<Self> {
        if item.wallet.is_some() {
            return None;
        }
        match &item.work {
            Work::Purchase(work) => Some(Self {
                kind: Transaction::from_code(work.terms.kind)?,
                key_index: work.key_index,
                balance_before: work.balance,
                receipt: item.receipt_as_reported(),
            }),
            Work::Online(work) => Some(Self {
                kind: work.request.terms.kind,
                key_index: work.key_index,
                balance_before: work.request.terms.balance,
                receipt: item.receipt_as_reported(),
            }),
            Work::Account(_) | Work::Bank(_) => None,
        }
    }

    /// Each account has one counter for its online transactions, and one for its offline ones.
    fn shares_counter_with(&self, code: TransactionType) -> bool {
        let Some(other) = Transaction::from_code(code) else { return false };
        other.account() == self.kind.account() && other.is_online() == self.kind.is_online()
    }
}

impl Purse<'_> {
    fn inquire(&mut self, torn: &Torn, pin: Option<&Pin>) -> Result<Inquiry, Error> {
        self.require_unblocked()?;
        if torn.kind.needs_pin()
            && let Some(pin) = pin
        {
            self.verify(pin)?;
        }
        let receipt = &torn.receipt;
        // The proof comes first: some cards drop it at the next INITIALIZE.
        let proof = offered_proof(receipt.counter, |counter| self.proof(receipt.kind, counter))?;
        let Standing { counter, balance, wants_pin } = self.standing(torn)?;

        // A counter that has not moved settles the matter, and the log is slow to read.
        let counter_is_unmoved = counter == Some(receipt.counter);
        let log = if counter_is_unmoved { None } else { if_offered(self.log())? };

        let evidence = Evidence { counter, balance, log };
        let finding =
            evidence.judge(receipt, torn.balance_before, |code| torn.shares_counter_with(code));
        let one_since = counter.is_some() && counter == receipt.counter.next();
        let has_moved_by_its_amount = evidence.has_moved_by(receipt, torn.balance_before);
        Ok(Inquiry { finding, proof, one_since, has_moved_by_its_amount, wants_pin })
    }

    fn standing(&mut self, torn: &Torn) -> Result<Standing, Error> {
        let refusal = match self.begin_with_nothing(torn) {
            Ok((counter, balance)) => {
                let (counter, balance) = (Some(counter), Some(balance));
                return Ok(Standing { counter, balance, wants_pin: false });
            }
            Err(Error::Fault(fault)) => return Err(fault.into()),
            Err(refusal) => refusal,
        };
        // This one refusal tells the counter too.
        let is_at_maximum = status_of(&refusal) == Some(Status::COUNTER_AT_MAXIMUM);
        Ok(Standing {
            counter: is_at_maximum.then_some(Counter(u16::MAX)),
            balance: if_offered(reported_balance(&mut self.channel, torn.kind.account()))?,
            wants_pin: refusal == Error::Declined(Decline::PinNeeded),
        })
    }

    /// No command reads a counter, but the start of a transaction of nothing gives it, with the
    /// balance.
    fn begin_with_nothing(&mut self, torn: &Torn) -> Result<(Counter, Amount), Error> {
        let Torn { kind, key_index, .. } = *torn;
        let terminal = torn.receipt.terminal;
        if kind.is_online() {
            let request = self.initialize_online(kind, key_index, Amount::ZERO, terminal)?;
            return Ok((request.terms.counter, request.terms.balance));
        }
        let terms = Initialize { key_index, amount: Amount::ZERO, terminal };
        let state: OfflineState = self.initialize(&Instruction::Initialize(kind).with(&terms))?;
        Ok((state.counter, state.balance))
    }
}

/// Cards file a proof under the counter from after the transaction or from before it. The later
/// value is asked first: on a card of the first kind, the earlier gives the previous transaction's.
pub(crate) fn offered_proof(
    before: Counter,
    mut ask: impl FnMut(Counter) -> Result<Option<Proof>, Error>,
) -> Result<Option<Proof>, Error> {
    if let Some(after) = before.next()
        && let Some(proof) = ask(after)?
    {
        return Ok(Some(proof));
    }
    ask(before)
}
