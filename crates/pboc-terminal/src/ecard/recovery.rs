//! Settling the torn transactions of a card's wallets, by the purse's rules.

use alloc::vec::Vec;

use pboc_core::Amount;
use pboc_proto::TransactionType;
use pboc_proto::ecard::{self, Instruction, ProofQuery, WalletId};
use pboc_proto::issuer::Ending;
use pboc_proto::purse::LogRecord;

use super::Ecard;
use crate::commit::Check;
use crate::error::if_offered;
use crate::evidence::{Evidence, Finding};
use crate::journal::{Item, Work};
use crate::purse::{Inquiry, offered_proof};
use crate::{Channel, Error, Fault, Receipt, Recovered, Terminal};

impl Terminal<'_, '_> {
    pub(crate) fn recover_ecard(&mut self, channel: Channel<'_>) -> Result<(), Error> {
        self.settle_ecard(&mut Ecard::find(channel)?).map(drop)
    }

    pub(super) fn settle_ecard(&mut self, ecard: &mut Ecard<'_>) -> Result<Vec<Recovered>, Error> {
        let mut recovered = Vec::new();
        for item in self.pending_for(ecard.id()) {
            let Some(wallet) = item.wallet else { continue };
            let (before, key_version, type_on_card) = match &item.work {
                Work::Purchase(work) => (work.balance, work.key_version, work.type_on_card),
                Work::Online(work) => (work.request.terms.balance, work.request.key_version, None),
                _ => {
                    recovered.push(self.resubmit(&item)?);
                    continue;
                }
            };
            let inquiry = match item.answer {
                Some(answer) => Inquiry::answered(answer),
                None => ecard.inquire(wallet, &item.receipt(), before, type_on_card)?,
            };
            let factors = ecard::factors(item.card.serial, wallet.sub_application, key_version);
            let factors = self.psam_serves(wallet).map(|serves| serves.then(|| factors.into()));
            recovered.push(self.settle(&item, &inquiry, factors)?);
        }
        Ok(recovered)
    }

    /// A PSAM can repeat its steps for its own enterprise only.
    fn psam_serves(&mut self, wallet: WalletId) -> Result<bool, Fault> {
        let Ok(psam) = self.psam() else { return Ok(false) };
        Ok(if_offered(psam.enter_ecard())? == Some(wallet.enterprise))
    }

    /// An online transaction whose last message was lost is simply sent again.
    fn resubmit(&mut self, item: &Item) -> Result<Recovered, Error> {
        let proof = item.answer.map(|answer| answer.tac).unwrap_or_default();
        match self.submit(item)? {
            Ok(()) => Ok(self.end_torn(item, Ending::Done { proof }, Check::Passed)?),
            Err(_) => Ok(self.end_torn(item, Ending::NotDone, Check::NotMade)?),
        }
    }
}

impl Ecard<'_> {
    fn inquire(
        &mut self,
        wallet: WalletId,
        torn: &Receipt,
        before: Amount,
        type_on_card: Option<TransactionType>,
    ) -> Result<Inquiry, Error> {
        self.require_unblocked()?;
        let prove = Instruction::GetTransactionProve(type_on_card.unwrap_or(torn.kind));
        let proof = offered_proof(torn.counter, |counter| {
            Ok(if_offered(self.channel.ask(&prove.with(&ProofQuery { wallet, counter })))?)
        })?;
        let counter = if_offered(match torn.kind {
            ecard::LOAD => self
                .initialize_load(wallet, Amount::ZERO, torn.terminal)
                .map(|request| request.terms.counter),
            _ => self
                .initialize_purchase(wallet, Amount::ZERO, torn.terminal)
                .map(|state| state.counter),
        })?;
        let (balance, log) = (if_offered(self.balance(wallet))?, if_offered(self.log())?);
        let own = |record| as_seen_from(wallet, record);
        let evidence =
            Evidence { counter, balance, log: log.map(|log| log.into_iter().map(own).collect()) };
        let shares_counter = |kind: TransactionType| {
            kind.0 != 0 && (kind == ecard::LOAD) == (torn.kind == ecard::LOAD)
        };
        let one_since = counter.is_some() && counter == torn.counter.next();
        let finding = match evidence.judge(torn, before, shares_counter) {
            // Only this terminal can cancel this purchase, so a cancel at that counter is ours.
            Finding::Unclear if torn.kind == ecard::CANCEL && one_since && proof.is_some() => {
                Finding::Ran { latest: true }
            }
            finding => finding,
        };
        let has_moved_by_its_amount = evidence.has_moved_by(torn, before);
        Ok(Inquiry { finding, proof, one_since, has_moved_by_its_amount, wants_pin: false })
    }
}

/// A log record with the type by which a transaction of `wallet` would know it.
fn as_seen_from(wallet: WalletId, record: ecard::WalletLogRecord) -> LogRecord {
    let kind = match record.transaction.kind {
        // Other wallets' records stay, with no type, since they take room in the log too.
        _ if record.wallet != wallet => TransactionType(0),
        kind @ (ecard::LOAD | ecard::PURCHASE) => kind,
        // Only a cancel is left, whatever its code. So a terminal with a wrong setting for that
        // code does not take its own cancel for another transaction.
        _ => ecard::CANCEL,
    };
    LogRecord { kind, ..record.transaction }
}
