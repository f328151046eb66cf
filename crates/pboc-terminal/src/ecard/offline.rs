//! The offline purchase (7.2) and the offline cancel (7.4), with the enterprise's PSAM.

use alloc::vec::Vec;
use core::ops::ControlFlow;

use pboc_core::{Amount, CardLink};
use pboc_crypto::Mac;
use pboc_proto::ecard::{
    self, CancelState, Credit, DebitPurchase, InitializeCancel, InitializePurchase, Instruction,
    KEY_INDEX, PurchaseState, Unit, WalletId,
};
use pboc_proto::psam::{AuthoriseCancel, CancelMac2, InitPurchase, PurchaseMac1};
use pboc_proto::purse::{Debit, Initialize, Proof, Purchase};
use pboc_proto::{Counter, TerminalId};

use super::order::Chosen;
use super::{Ecard, Price, WalletOrder};
use crate::commit::Check;
use crate::error::if_offered;
use crate::journal::{PurchaseWork, Work};
use crate::{Decline, Error, Outcome, Terminal};

impl Terminal<'_, '_> {
    /// An offline purchase, from the first wallet of the order that can pay all of it.
    pub fn ecard_purchase(
        &mut self,
        card: &mut dyn CardLink,
        order: &WalletOrder,
        price: Price,
    ) -> Outcome {
        Outcome::of(self.debit_wallet(card, order, price))
    }

    /// Cancels the card's last purchase: once, in full, and at the terminal that made it.
    pub fn ecard_cancel(
        &mut self,
        card: &mut dyn CardLink,
        order: &WalletOrder,
        price: Price,
    ) -> Outcome {
        Outcome::of(self.credit_wallet(card, order, price))
    }

    fn debit_wallet(
        &mut self,
        card: &mut dyn CardLink,
        order: &WalletOrder,
        price: Price,
    ) -> Result<Outcome, Error> {
        let kind = ecard::PURCHASE;
        let (mut ecard, wallets) = match self.tap_ecard(card, order, kind, price)? {
            ControlFlow::Continue(tapped) => tapped,
            ControlFlow::Break(outcome) => return Ok(outcome),
        };
        let terminal = self.enterprise_terminal(order)?;
        let (Chosen { id, unit, amount }, state) =
            self.with_first_wallet(&mut ecard, order, &wallets, price, |till, ecard, chosen| {
                let state = ecard.initialize_purchase(chosen.id, chosen.amount, terminal);
                if state == Err(Decline::InsufficientFunds.into()) && chosen.unit == Unit::Fen {
                    till.short_balance = till.short_balance.max(ecard.balance(chosen.id).ok());
                }
                Ok((chosen, state?))
            })?;
        let PurchaseState { balance, counter, key_version, algorithm, random, .. } = state;

        let mut init =
            InitPurchase { random, counter, amount, kind, at: self.now(), key_version, algorithm };
        let factors = ecard::factors(ecard.id().serial, id.sub_application, key_version);
        let PurchaseMac1 { terminal_counter, mac1 } = self.fresh_mac1(&mut init, &factors)?;
        let terms =
            Purchase { kind, amount, terminal, terminal_counter, at: init.at, counter, random };
        let work = Work::Purchase(PurchaseWork {
            terms,
            balance,
            lent: Amount::ZERO,
            key_index: KEY_INDEX,
            key_version,
            algorithm,
            type_on_card: None,
        });
        let item = self.begin_in(ecard.id(), Some((id, unit)), work, None)?;

        let debit =
            DebitPurchase { wallet: id, debit: Debit { terminal_counter, at: init.at, mac1 } };
        Ok(self.conclude_purchase(
            &item,
            ecard.channel.commit(&Instruction::DebitForPurchase.with(&debit)),
        ))
    }

    fn credit_wallet(
        &mut self,
        card: &mut dyn CardLink,
        order: &WalletOrder,
        price: Price,
    ) -> Result<Outcome, Error> {
        let kind = ecard::CANCEL;
        let (mut ecard, wallets) = match self.tap_ecard(card, order, kind, price)? {
            ControlFlow::Continue(tapped) => tapped,
            ControlFlow::Break(outcome) => return Ok(outcome),
        };
        let terminal = self.enterprise_terminal(order)?;
        let wallets = ecard.last_used(wallets)?;
        let (Chosen { id, unit, amount }, state) =
            self.with_first_wallet(&mut ecard, order, &wallets, price, |_, ecard, chosen| {
                Ok((chosen, ecard.initialize_cancel(chosen.id, chosen.amount, terminal)?))
            })?;
        let CancelState { balance, counter, key_version, algorithm, random, mac1, .. } = state;

        let (at, factors) =
            (self.now(), ecard::factors(ecard.id().serial, id.sub_application, key_version));
        let request =
            AuthoriseCancel { random, counter, balance, amount, at, key_version, algorithm, mac1 };
        let CancelMac2 { terminal_counter, mac2 } =
            self.psam()?.authorise_cancel(&request, &factors)?;
        let terms = Purchase { kind, amount, terminal, terminal_counter, at, counter, random };
        let work = Work::Purchase(PurchaseWork {
            terms,
            balance,
            lent: Amount::ZERO,
            key_index: KEY_INDEX,
            key_version,
            algorithm,
            type_on_card: (order.cancel_type != kind).then_some(order.cancel_type),
        });
        let item = self.begin_in(ecard.id(), Some((id, unit)), work, None)?;

        let commit = ecard.channel.commit(&Instruction::CreditForCancel.with(&Credit {
            wallet: id,
            at,
            terminal_counter,
            mac2,
        }));
        // The PSAM has checked the card's MAC1 already.
        Ok(self.conclude(&item, commit.map(|tac| Proof { mac: Mac::default(), tac }), |_, _| {
            Check::Passed
        }))
    }

    /// The PSAM's terminal number, if the PSAM serves the order's enterprise.
    fn enterprise_terminal(&mut self, order: &WalletOrder) -> Result<TerminalId, Error> {
        let psam = self.psam()?;
        let enterprise = psam.enter_ecard()?;
        if order.enterprise.is_some_and(|wanted| wanted != enterprise) {
            return Err(Decline::PsamOfAnotherEnterprise(enterprise).into());
        }
        Ok(psam.terminal())
    }
}

impl Ecard<'_> {
    pub(super) fn initialize_purchase(
        &mut self,
        wallet: WalletId,
        amount: Amount,
        terminal: TerminalId,
    ) -> Result<PurchaseState, Error> {
        let terms = Initialize { key_index: KEY_INDEX, amount, terminal };
        self.channel
            .ask(&Instruction::InitializePurchase.with(&InitializePurchase { wallet, terms }))
    }

    /// Only the last purchase can be cancelled, and its counter is one below the current one.
    fn initialize_cancel(
        &mut self,
        wallet: WalletId,
        amount: Amount,
        terminal: TerminalId,
    ) -> Result<CancelState, Error> {
        let current = self.initialize_purchase(wallet, Amount::ZERO, terminal)?.counter;
        let purchase = current.0.checked_sub(1).map(Counter).ok_or(Decline::NothingToCancel)?;
        let terms = Initialize { key_index: KEY_INDEX, amount, terminal };
        self.channel.ask(&Instruction::InitializeCancel.with(&InitializeCancel {
            wallet,
            purchase,
            terms,
        }))
    }

    /// Of several wallets, the one that the log shows was used last. Otherwise a second cancel
    /// would go on to another wallet's last purchase.
    fn last_used(&mut self, wallets: Vec<WalletId>) -> Result<Vec<WalletId>, Error> {
        let log = if wallets.len() > 1 {
            if_offered(self.log())?.unwrap_or_default()
        } else {
            Vec::new()
        };
        let last = log.iter().find(|record| {
            record.transaction.kind != ecard::LOAD && wallets.contains(&record.wallet)
        });
        Ok(last.map_or(wallets, |record| [record.wallet].into()))
    }
}
