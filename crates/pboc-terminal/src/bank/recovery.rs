//! Finding out from the card what became of a torn purchase or load.
//!
//! The card is asked between SELECT and GET PROCESSING OPTIONS. That command moves the ATC, can
//! change the balance that GET DATA shows, and makes a card forget its last record.

use alloc::vec::Vec;

use pboc_core::CardLink;
use pboc_core::wire::Wire;
use pboc_proto::Counter;
use pboc_proto::bank::{CardNumber, Instruction, Objects, Path, Transaction, tags};
use pboc_proto::issuer::{Doubt, Ending};

use super::evidence::Standing;
use super::inquiry::{Claim, OF_FCI, Seen, cash_in};
use super::kernel::Verdict;
use super::transact::id_of;
use super::work::{BankWork, Stage};
use super::{Kernel, Pause, Settings};
use crate::commit::Check;
use crate::error::if_offered;
use crate::journal::{Item, ItemId, Work};
use crate::{Channel, Error, Recovered, Terminal};

/// What came of asking a card that has just been selected.
pub(super) enum Arrival {
    /// Nothing more is pending for it.
    Settled(Settled),
    /// It tells its number or its ATC only in a transaction, so the rest waits for that.
    Deferred(Shown),
}

/// A card's torn transactions, now ended.
#[derive(Default)]
pub(super) struct Settled {
    pub(super) recovered: Vec<Recovered>,
    /// Whether the card was reset to be authenticated. The tap must then begin again.
    pub(super) was_reset: bool,
}

/// What a card showed before this tap began a transaction.
#[derive(Default)]
pub(super) struct Shown {
    standing: Standing,
    /// The torn purchases whose signature it gave, in their last record.
    signed: Vec<ItemId>,
}

impl Terminal<'_, '_> {
    pub(crate) fn recover_bank(&mut self, card: &mut dyn CardLink) -> Result<(), Error> {
        // A card that hides its ATC tells it in qPBOC, and in no other transaction that stops here.
        let contactless =
            self.journal.pending().iter().filter_map(BankWork::of).any(BankWork::is_quick);
        let settings = Settings { contactless, ..Settings::default() };
        // The transaction goes no further than reading, so nothing depends on its random number.
        let random = &mut |bytes: &mut [u8]| bytes.fill(0);
        let mut kernel = Kernel::new(settings, Transaction::Balance, self.now(), random);
        kernel.pause_when_selected();
        let mut shown = Shown::default();
        loop {
            match kernel.advance(card)? {
                Pause::Choice => kernel.choose(0),
                Pause::Selected => match self.settle_selected(&kernel, card)? {
                    Arrival::Settled(_) => return Ok(()),
                    Arrival::Deferred(found) => shown = found,
                },
                _ => return self.settle_identified(&kernel, card, shown).map(drop),
            }
        }
    }

    /// At [`Pause::Selected`]. The card is sent nothing unless some bank card's item is pending.
    pub(super) fn settle_selected(
        &mut self,
        kernel: &Kernel,
        card: &mut dyn CardLink,
    ) -> Result<Arrival, Error> {
        if !self.journal.pending().iter().any(|item| BankWork::of(item).is_some()) {
            return Ok(Arrival::Settled(Settled::default()));
        }
        let channel = &mut Channel::new(card);
        let particulars = channel.particulars()?;
        let read = particulars.card_number().ok();
        let may_be_its = |work: &BankWork| read.is_none_or(|read| read.pan == work.card.pan);
        let pending = self.journal.pending().iter();
        let suspects: Vec<Item> =
            pending.filter(|item| BankWork::of(item).is_some_and(may_be_its)).cloned().collect();
        if suspects.is_empty() {
            return Ok(Arrival::Settled(Settled::default()));
        }
        // This comes first: a card may drop that record at any command but READ RECORD.
        let mut signed = Vec::new();
        for item in suspects {
            let id = item.id;
            if self.read_last_record_again(channel, item)? {
                signed.push(id);
            }
        }
        let standing =
            Standing { atc: channel.get_value(tags::ATC)?, balance: channel.cash_balance()? };
        let shown = Shown { standing, signed };
        // A sequence number that these records lack may be in another.
        let is_whole = particulars.get(tags::PSN).is_some();
        match read {
            Some(number) if is_whole && standing.atc.is_some() => {
                self.settle_bank(number, kernel, card, &shown).map(Arrival::Settled)
            }
            _ => Ok(Arrival::Deferred(shown)),
        }
    }

    /// At [`Pause::Identified`]: settles what [`Arrival::Deferred`] has left.
    pub(super) fn settle_identified(
        &mut self,
        kernel: &Kernel,
        card: &mut dyn CardLink,
        mut shown: Shown,
    ) -> Result<Settled, Error> {
        if shown.standing.atc.is_none() && kernel.path() == Path::Quick {
            let atc = kernel.get(tags::ATC).and_then(Counter::from_wire);
            shown.standing.atc = atc.and_then(|atc| atc.0.checked_sub(1)).map(Counter);
        }
        self.settle_bank(kernel.card_number()?, kernel, card, &shown)
    }

    /// Judges fDDA of a qPBOC purchase that was torn before it could be. That is written down at
    /// once, since the card may not give the record twice. Tells whether this card made the signature.
    fn read_last_record_again(
        &mut self,
        channel: &mut Channel<'_>,
        mut item: Item,
    ) -> Result<bool, Error> {
        let Some(work) = BankWork::of(&item) else { return Ok(false) };
        let Some(unchecked) = &work.unchecked else { return Ok(false) };
        let Some((sfi, number)) = unchecked.last_record() else { return Ok(false) };
        let record = if_offered(channel.call(&Instruction::ReadRecord(sfi, number).with([])))?;
        let Some(record) = record else { return Ok(false) };
        if !unchecked.passes_with_record(&record, work.card.pan, work.at) {
            return Ok(false);
        }
        let record = Objects::parse(&record).unwrap_or_default();
        let mut work = work.clone();
        work.data.update(&record.only(&[tags::CASH_CODE]));
        work.note_authentic();
        self.journal.revise(&mut item, Work::Bank(work.into()))?;
        Ok(has_fresh_part(&record))
    }

    fn settle_bank(
        &mut self,
        number: CardNumber,
        kernel: &Kernel,
        card: &mut dyn CardLink,
        shown: &Shown,
    ) -> Result<Settled, Error> {
        let fci = kernel.objects(OF_FCI);
        let mut settled = Settled::default();
        for mut item in self.pending_for(id_of(number)) {
            let Some(mut work) = BankWork::of(&item).cloned() else { continue };
            let mut claim = match work.stage {
                Stage::Paid => Claim::Proved,
                Stage::Asking => Claim::NeverRan,
                _ => work.inquire(&mut Channel::new(card), &fci, shown.standing)?,
            };
            if claim == Claim::Ran && shown.signed.contains(&item.id) {
                claim = Claim::Proved;
            }
            if work.needs_challenge(claim) {
                settled.was_reset = true;
                if !self.challenge(&mut item, kernel, card, shown.standing)? {
                    // Nothing that this card said is kept.
                    let ending = unknown(Doubt::WrongProof);
                    settled.recovered.push(self.end_torn(&item, ending, Check::NotMade)?);
                    continue;
                }
                // The next try, should there be one, must not repeat an unpredictable number.
                if let Some(tried) = BankWork::of(&item) {
                    (work.challenge, work.seen) = (tried.challenge.clone(), tried.seen);
                }
            }
            let ending = work.ending_by(claim);
            if BankWork::of(&item) != Some(&work) {
                self.journal.revise(&mut item, Work::Bank(work.into()))?;
            }
            settled.recovered.push(self.end_torn(&item, ending, Check::NotMade)?);
        }
        Ok(settled)
    }

    /// Whether the card is authentic: by fDDA where qPBOC is in use, and else by DDA or SDA.
    fn challenge(
        &mut self,
        item: &mut Item,
        kernel: &Kernel,
        card: &mut dyn CardLink,
        standing: Standing,
    ) -> Result<bool, Error> {
        let Some(mut work) = BankWork::of(item).cloned() else { return Ok(false) };
        let Some(mut challenge) = work.challenge.clone() else { return Ok(false) };
        let uses_qpboc = work.is_quick() || kernel.is_quick_allowed();
        let interfaces: &[bool] =
            if uses_qpboc && challenge.may_use_qpboc() { &[true, false] } else { &[false] };
        for &contactless in interfaces {
            // A try takes an ATC, which after another tear would pass for a use of the card.
            challenge.begin_try();
            work.challenge = Some(challenge.clone());
            work.seen = Seen::at(standing);
            self.journal.revise(item, Work::Bank(work.clone().into()))?;
            match challenge.put(card, work.card.pan, (&work.data, work.at), contactless)? {
                Verdict::Authentic => return Ok(true),
                Verdict::NotAuthentic => return Ok(false),
                Verdict::Unsigned => {}
            }
        }
        Ok(false)
    }
}

fn unknown(doubt: Doubt) -> Ending {
    Ending::Unknown { doubt, proof: None }
}

/// Whether a last record has a part of fDDA that is new in each transaction.
fn has_fresh_part(record: &Objects) -> bool {
    let is_signed = matches!(record.get(tags::CARD_AUTHENTICATION), Some([0x01, ..]));
    is_signed || record.get(tags::DYNAMIC_SIGNATURE).is_some()
}

impl BankWork {
    /// Whether the tap would be approved on the word of a card that has not been authenticated.
    fn needs_challenge(&self, claim: Claim) -> bool {
        let is_unproved = matches!(claim, Claim::Ran | Claim::RanAsSeenBefore);
        is_unproved && self.stage == Stage::Debiting && self.challenge.is_some()
    }

    fn ending_by(&mut self, claim: Claim) -> Ending {
        match claim {
            Claim::Proved | Claim::Ran => self.ending_as_it_ran(),
            // The card that was seen then had not been authenticated, so the issuer must judge.
            Claim::RanAsSeenBefore => unknown(Doubt::LoggedWithoutProof),
            Claim::NeverRan => Ending::NotDone,
            Claim::Unclear => unknown(Doubt::NoEvidence),
            Claim::Contradictory => unknown(Doubt::WrongProof),
        }
    }

    fn ending_as_it_ran(&mut self) -> Ending {
        if matches!(self.stage, Stage::Loading | Stage::Paid) {
            return self.done();
        }
        if self.stage == Stage::DebitingUnchecked {
            return unknown(Doubt::WrongProof);
        }
        // The issuer cannot check a TC without the CVR, which came with it in tag 9F10.
        if self.data.get(tags::IAD).is_none() {
            return unknown(Doubt::LoggedWithoutProof);
        }
        self.stage = Stage::Paid;
        (self.challenge, self.seen, self.log_marks) = (None, None, None);
        if let Some(stated) = cash_in(&self.data) {
            (self.balance, self.lacks_balance) = (stated, false);
        }
        self.done()
    }
}
