//! Purchase, cash withdrawal and composite purchase: the card and the PSAM, with no issuer.

use alloc::vec::Vec;
use core::ops::ControlFlow;

use pboc_core::{Amount, CardLink};
use pboc_crypto::{Factor, Mac, Pin};
use pboc_proto::Sfi;
use pboc_proto::base::{FileRef, RecordRef};
use pboc_proto::issuer::PurseKey;
use pboc_proto::psam::{InitPurchase, PurchaseMac1};
use pboc_proto::purse::{
    Account, Debit, DebitAnswer, Initialize, Instruction, OfflineState, Proof, Purchase,
    Transaction,
};

use crate::commit::{Check, Commit};
use crate::error::if_offered;
use crate::journal::{Item, PurchaseWork, Work};
use crate::{Error, Fault, Outcome, Terminal};

/// A record that a composite purchase writes together with its debit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CompositeRecord {
    pub file: Sfi,
    /// Ignored for a cyclic file, which gains a record.
    pub record: RecordRef,
    pub data: Vec<u8>,
}

impl CompositeRecord {
    /// Replaces the record that begins with the same byte as `data`, as toll lanes and City Union's
    /// gates do. A cyclic file gains a record.
    pub fn by_first_byte(file: Sfi, data: Vec<u8>) -> Self {
        let first = data.first().copied().unwrap_or_default();
        Self::by_identifier(file, first, data)
    }

    /// Replaces the record that the card knows by this identifier. A T-Union gate sends 01 for
    /// the record that begins with 27 01.
    pub fn by_identifier(file: Sfi, identifier: u8, data: Vec<u8>) -> Self {
        Self { file, record: RecordRef::First { tag: identifier }, data }
    }

    /// Replaces the record with this number, from 1, whatever it begins with.
    pub fn by_number(file: Sfi, number: u8, data: Vec<u8>) -> Self {
        Self { file, record: RecordRef::Number(number), data }
    }
}

impl Terminal<'_, '_> {
    /// An offline purchase. The deposit needs the PIN.
    pub fn purchase(
        &mut self,
        card: &mut dyn CardLink,
        account: Account,
        amount: Amount,
        pin: Option<&Pin>,
    ) -> Outcome {
        Outcome::of(self.debit(card, Transaction::Purchase(account), amount, pin, &[]))
    }

    /// A cash withdrawal from the deposit.
    pub fn withdraw(
        &mut self,
        card: &mut dyn CardLink,
        amount: Amount,
        pin: Option<&Pin>,
    ) -> Outcome {
        Outcome::of(self.debit(card, Transaction::Withdraw, amount, pin, &[]))
    }

    /// A purse purchase that writes `records` too, all or nothing. An entry gate's amount is zero.
    ///
    /// A tap that only completes a torn one writes nothing: see
    /// [`Receipt::record_written`](crate::Receipt::record_written).
    pub fn composite_purchase(
        &mut self,
        card: &mut dyn CardLink,
        amount: Amount,
        records: &[CompositeRecord],
    ) -> Outcome {
        Outcome::of(self.debit(card, Transaction::Composite, amount, None, records))
    }

    fn debit(
        &mut self,
        card: &mut dyn CardLink,
        transaction: Transaction,
        amount: Amount,
        pin: Option<&Pin>,
        records: &[CompositeRecord],
    ) -> Result<Outcome, Error> {
        let terminal = self.psam()?.terminal();
        let mut purse = match self.tap(card, transaction, amount, pin)? {
            ControlFlow::Continue(purse) => purse,
            ControlFlow::Break(outcome) => return Ok(outcome),
        };
        // Not before the tap, which may have settled a sale in the PSAM's other application.
        let psams_index = self.psam()?.enter_purse()?;
        let key_index = purse.key_index(PurseKey::Purchase).unwrap_or(psams_index);
        let factors = purse.factors(self.psam()?, PurseKey::Purchase)?;
        let initialize =
            Instruction::Initialize(transaction).with(&Initialize { key_index, amount, terminal });
        let state = purse.initialize(&initialize);
        self.note_if_short(&state, &mut purse, transaction);
        let OfflineState { balance, counter, limit, key_version, algorithm, random } = state?;
        let lent = if purse.may_overdraw(transaction) { limit.amount() } else { Amount::ZERO };
        let (key_version, algorithm) = purse.key_used(PurseKey::Purchase, key_version, algorithm);
        for CompositeRecord { file, record, data } in records {
            purse.channel.call(
                &Instruction::CacheRecord(FileRef::Short(*file), *record)
                    .command()
                    .with_data(&data[..]),
            )?;
        }

        let (card, kind) = (purse.id()?, transaction.code());
        let mut init =
            InitPurchase { random, counter, amount, kind, at: self.now(), key_version, algorithm };

        let PurchaseMac1 { terminal_counter, mac1 } = self.fresh_mac1(&mut init, &factors)?;
        let terms =
            Purchase { kind, amount, terminal, terminal_counter, at: init.at, counter, random };
        let work = PurchaseWork {
            terms,
            balance,
            lent,
            key_index,
            key_version,
            algorithm,
            type_on_card: None,
        };
        let item = self.begin(card, Work::Purchase(work))?;

        let debit =
            Instruction::DebitForPurchase.with(&Debit { terminal_counter, at: init.at, mac1 });
        Ok(self.conclude_purchase(&item, purse.channel.commit(&debit)))
    }

    /// Once the card has paid, a PSAM that fails is no reason to charge it again.
    pub(crate) fn conclude_purchase(
        &mut self,
        item: &Item,
        commit: Commit<DebitAnswer>,
    ) -> Outcome {
        let commit = commit.map(|DebitAnswer { tac, mac2 }| Proof { mac: mac2, tac });
        self.conclude(item, commit, |terminal, answer| {
            terminal.check_mac2(answer.mac).unwrap_or(Check::NotMade)
        })
    }

    /// Has the PSAM check MAC2 of the purchase that it last began.
    pub(super) fn check_mac2(&mut self, mac2: Mac) -> Result<Check, Fault> {
        let Ok(psam) = self.psam() else { return Ok(Check::NotMade) };
        Ok(match if_offered(psam.credit_purchase(mac2))? {
            Some(true) => Check::Passed,
            Some(false) => Check::Failed,
            None => Check::NotMade,
        })
    }

    /// MAC1 for a terminal counter and time that no card has been given before.
    ///
    /// The PSAM's counter stands still after a tear. The same card paying the same amount in that
    /// second would give the same TAC, and clearing would drop it. So this takes the next second.
    pub(crate) fn fresh_mac1(
        &mut self,
        init: &mut InitPurchase,
        factors: &[Factor],
    ) -> Result<PurchaseMac1, Error> {
        let psam = self.psam()?;
        let (terminal, answer) = (psam.terminal(), psam.init_purchase(init, factors)?);
        let clash = self
            .journal
            .stamp(terminal)
            .filter(|last| last.counter == answer.terminal_counter && last.at >= init.at);
        match clash.and_then(|last| last.at.plus_seconds(1)) {
            Some(later) => {
                init.at = later;
                self.psam()?.init_purchase(init, factors)
            }
            None => Ok(answer),
        }
    }
}
