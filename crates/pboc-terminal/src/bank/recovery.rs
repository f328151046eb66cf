//! Finding out from the card what became of a torn purchase or load.
//!
//! The card is asked between SELECT and GET PROCESSING OPTIONS. That command moves the ATC, can
//! change the balance that GET DATA shows, and makes a card forget its last record.

use alloc::vec::Vec;

use pboc_core::tlv::Tag;
use pboc_core::wire::Wire;
use pboc_core::{Amount, CardLink, Total};
use pboc_proto::Counter;
use pboc_proto::bank::{
    CardNumber, CardOptions, Cid, Cryptogram, CryptogramType, Generated, Iad, Instruction, Objects,
    Path, Transaction, tags,
};
use pboc_proto::issuer::{Doubt, Ending};

use super::application::{Log, LogRecord};
use super::evidence::{Evidence, Finding, Load, Logged, Logs, Standing};
use super::transact::id_of;
use super::work::{BankWork, Stage};
use super::{Kernel, Pause, Settings};
use crate::commit::Check;
use crate::error::if_offered;
use crate::journal::{Item, Work};
use crate::{Channel, Error, Fault, Recovered, Terminal};

/// In the FCI of a card with the extension of JR/T 0025.14.
const EXTENSION: Tag = Tag(0xDF61);

/// What came of asking a card that has just been selected.
pub(super) enum Arrival {
    /// Nothing more is pending for it.
    Settled(Vec<Recovered>),
    /// It tells its number or its ATC only in a transaction, so the rest waits for that.
    Deferred(Standing),
}

/// What a card gave to GET TRANSACTION PROVE.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Proof {
    Nothing,
    Given,
    /// Another TC than the one that the card gave in the transaction.
    Contradictory,
}

impl Terminal<'_, '_> {
    pub(crate) fn recover_bank(&mut self, card: &mut dyn CardLink) -> Result<(), Error> {
        // The transaction goes no further than reading, so nothing depends on its random number.
        let random = &mut |bytes: &mut [u8]| bytes.fill(0);
        let mut kernel = Kernel::new(Settings::default(), Transaction::Balance, self.now(), random);
        kernel.pause_when_selected();
        let mut standing = Standing::default();
        loop {
            match kernel.advance(card)? {
                Pause::Choice => kernel.choose(0),
                Pause::Selected => match self.settle_selected(&kernel, card)? {
                    Arrival::Settled(_) => return Ok(()),
                    Arrival::Deferred(found) => standing = found,
                },
                _ => return self.settle_identified(&kernel, card, standing).map(drop),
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
            return Ok(Arrival::Settled(Vec::new()));
        }
        let channel = &mut Channel::new(card);
        let particulars = channel.particulars()?;
        let read = particulars.card_number().ok();
        let may_be_its = |work: &BankWork| read.is_none_or(|read| read.pan == work.card.pan);
        let pending = self.journal.pending().iter();
        let suspects: Vec<Item> =
            pending.filter(|item| BankWork::of(item).is_some_and(may_be_its)).cloned().collect();
        if suspects.is_empty() {
            return Ok(Arrival::Settled(Vec::new()));
        }
        // This comes first: a card may drop that record at any command but READ RECORD.
        for item in suspects {
            self.read_last_record_again(channel, item)?;
        }
        let standing =
            Standing { atc: channel.get_value(tags::ATC)?, balance: channel.cash_balance()? };
        // A sequence number that these records lack may be in another.
        let is_whole = particulars.get(tags::PSN).is_some();
        match read {
            Some(number) if is_whole && standing.atc.is_some() => {
                self.settle_bank(number, kernel, channel, standing).map(Arrival::Settled)
            }
            _ => Ok(Arrival::Deferred(standing)),
        }
    }

    /// At [`Pause::Identified`]: settles what [`Arrival::Deferred`] has left.
    pub(super) fn settle_identified(
        &mut self,
        kernel: &Kernel,
        card: &mut dyn CardLink,
        mut standing: Standing,
    ) -> Result<Vec<Recovered>, Error> {
        if standing.atc.is_none() && kernel.path() == Path::Quick {
            let atc = kernel.get(tags::ATC).and_then(Counter::from_wire);
            standing.atc = atc.and_then(|atc| atc.0.checked_sub(1)).map(Counter);
        }
        self.settle_bank(kernel.card_number()?, kernel, &mut Channel::new(card), standing)
    }

    /// Authenticates the card of a qPBOC purchase that was torn before fDDA could be judged. That
    /// is written down at once, since the card may not give the record twice.
    fn read_last_record_again(
        &mut self,
        channel: &mut Channel<'_>,
        mut item: Item,
    ) -> Result<(), Error> {
        let Some(work) = BankWork::of(&item) else { return Ok(()) };
        let Some(unchecked) = &work.unchecked else { return Ok(()) };
        let Some((sfi, number)) = unchecked.last_record() else { return Ok(()) };
        let record = if_offered(channel.call(&Instruction::ReadRecord(sfi, number).with([])))?;
        let Some(record) = record else { return Ok(()) };
        if !unchecked.passes_with_record(&record, work.card.pan, work.at) {
            return Ok(());
        }
        let mut work = work.clone();
        work.data.update(&Objects::parse(&record).unwrap_or_default().only(&[tags::CASH_CODE]));
        work.note_authentic();
        Ok(self.journal.revise(&mut item, Work::Bank(work.into()))?)
    }

    fn settle_bank(
        &mut self,
        number: CardNumber,
        kernel: &Kernel,
        channel: &mut Channel<'_>,
        standing: Standing,
    ) -> Result<Vec<Recovered>, Error> {
        let fci =
            kernel.objects(&[tags::DF_NAME, tags::LOG_ENTRY, tags::LOAD_LOG_ENTRY, EXTENSION]);
        let mut recovered = Vec::new();
        for mut item in self.pending_for(id_of(number)) {
            let Some(before) = BankWork::of(&item) else { continue };
            let mut work = before.clone();
            let ending = work.investigate(channel, &fci, standing)?;
            if work != *before {
                self.journal.revise(&mut item, Work::Bank(work.into()))?;
            }
            recovered.push(self.end_torn(&item, ending, Check::NotMade)?);
        }
        Ok(recovered)
    }
}

fn unknown(doubt: Doubt) -> Ending {
    Ending::Unknown { doubt, proof: None }
}

impl BankWork {
    /// Takes the TC too, where the card has paid.
    fn investigate(
        &mut self,
        channel: &mut Channel<'_>,
        fci: &Objects,
        standing: Standing,
    ) -> Result<Ending, Fault> {
        match self.stage {
            Stage::Paid => return Ok(self.done()),
            Stage::Asking => return Ok(Ending::NotDone),
            Stage::Debiting | Stage::DebitingUnchecked | Stage::Loading => {}
        }
        // Another application with the same number may have an ATC and a balance of its own.
        let is_same_application = fci.get(tags::DF_NAME) == self.data.get(tags::DF_NAME);
        let (Some(torn), true) = (self.torn(), is_same_application) else {
            return Ok(unknown(Doubt::NoEvidence));
        };
        let proof = match self.stage {
            Stage::Loading => Proof::Nothing,
            _ => self.fetch_proof(channel, torn.atc)?,
        };
        if proof == Proof::Contradictory {
            return Ok(unknown(Doubt::WrongProof));
        }
        let has_proof = proof == Proof::Given;
        let mut evidence = Evidence { standing, has_proof, logs: Logs::default() };
        // The logs are slow to read.
        if evidence.judge(&torn) == Finding::Unclear {
            evidence.logs = channel.logs(fci)?;
        }
        Ok(match evidence.judge(&torn) {
            Finding::Ran => self.ending_as_it_ran(),
            Finding::NeverRan => Ending::NotDone,
            Finding::Unclear => unknown(Doubt::NoEvidence),
        })
    }

    fn ending_as_it_ran(&mut self) -> Ending {
        if self.stage == Stage::Loading {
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
        self.balance = cash_in(&self.data).unwrap_or(self.balance);
        self.done()
    }

    /// Keeps what the card gives: the bare TC, or the whole answer that it came in.
    fn fetch_proof(&mut self, channel: &mut Channel<'_>, atc: Counter) -> Result<Proof, Fault> {
        let prove = Instruction::GetTransactionProve.with(atc.to_wire());
        let Some(answer) = if_offered(channel.call(&prove))? else { return Ok(Proof::Nothing) };
        let unchecked = self.unchecked.as_ref();
        let signed = unchecked.and_then(|cda| cda.open_answer(&answer, self.card.pan, self.at));
        if signed.is_some() {
            self.note_authentic();
        }
        let is_ours =
            |whole: &Generated| whole.atc == atc && whole.cid.kind() == Some(CryptogramType::Tc);
        let given = match (Cryptogram::from_wire(&answer), signed.or(Generated::parse(&answer))) {
            // Zeros stand for no TC (JR/T 0025.14, A.4).
            (Some(tc), _) if tc.0 != [0; 8] => Objects::from([(tags::CRYPTOGRAM, &tc.0[..])]),
            (_, Some(whole)) if is_ours(&whole) => whole.objects(),
            _ => return Ok(Proof::Nothing),
        };
        let known = self.data.get(tags::CRYPTOGRAM);
        if known.is_some() && known != given.get(tags::CRYPTOGRAM) {
            return Ok(Proof::Contradictory);
        }
        self.data.update(&given);
        Ok(Proof::Given)
    }
}

impl Channel<'_> {
    fn logs(&mut self, fci: &Objects) -> Result<Logs, Fault> {
        let transactions = self.read_log(fci, Log::Transactions)?.unwrap_or_default();
        let loads = self.read_log(fci, Log::Loads)?.unwrap_or_default();
        let options: Option<CardOptions> = self.get_value(tags::CARD_OPTIONS)?;
        Ok(Logs {
            transactions: transactions.iter().filter_map(LogRecord::as_transaction).collect(),
            loads: loads.iter().filter_map(LogRecord::as_load).collect(),
            last_online: self.get_value(tags::LAST_ONLINE_ATC)?,
            omit_qpboc: options.is_some_and(|options| !options.has(CardOptions::LOGS_QPBOC)),
            has_extension: fci.get(EXTENSION).is_some(),
        })
    }
}

impl LogRecord {
    /// `None` also for a record of zeros, which has never been written.
    fn atc(&self) -> Option<Counter> {
        self.data.read(tags::ATC).ok().filter(|&atc| atc != Counter(0))
    }

    fn as_transaction(&self) -> Option<Logged> {
        let cid = self.data.read::<Cid>(tags::CID).ok();
        if cid.is_some_and(|cid| cid.kind() != Some(CryptogramType::Tc)) {
            return None;
        }
        let is_purchase = self.data.read(tags::TYPE) == Ok(Transaction::Purchase.code());
        let purchase = if is_purchase { self.data.amount(tags::AMOUNT).ok() } else { None };
        Some(Logged { atc: self.atc()?, purchase })
    }

    fn as_load(&self) -> Option<Load> {
        let (old, new) = self.balances?;
        let rise = if self.is_of_second_currency { Total::ZERO } else { Total::from(new) - old };
        Some(Load { atc: self.atc()?, rise })
    }
}

/// The balance that came with a cryptogram.
pub(super) fn cash_in(data: &Objects) -> Option<Amount> {
    Some(Iad::of(data).ok()?.balance?.0)
}
