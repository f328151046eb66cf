//! The online purchase (7.3), the online cancel (7.5) and the load, with the platform.

use alloc::vec;
use core::ops::ControlFlow;

use pboc_core::{Amount, CardLink, Status, bcd};
use pboc_proto::ecard::{
    self, AccountRequest, CreditLoad, InitializeLoad, Instruction, KEY_INDEX, LoadState,
    OnlineAnswer, Trace, WalletId,
};
use pboc_proto::issuer::{self, Ending, IssuerError, OnlineRequest};
use pboc_proto::purse::{Account, Online, Proof, Transaction};
use pboc_proto::{CardRandom, Limit, TerminalId, TransactionType};

use super::order::Chosen;
use super::{Ecard, Price, WalletOrder};
use crate::commit::Check;
use crate::journal::{AccountWork, Item, OnlineWork, Work};
use crate::purse::status_of;
use crate::{Decline, Error, Fault, Outcome, Terminal};

impl Terminal<'_, '_> {
    /// Loads the first wallet of the order that is fit for it.
    pub fn ecard_load(
        &mut self,
        card: &mut dyn CardLink,
        order: &WalletOrder,
        price: Price,
    ) -> Outcome {
        Outcome::of(self.load_wallet(card, order, price, None))
    }

    /// An online purchase, from the first account on the platform that can pay. The card only
    /// vouches for its holder. The receipt's `trace` is what a cancel needs.
    pub fn ecard_online_purchase(
        &mut self,
        card: &mut dyn CardLink,
        order: &WalletOrder,
        price: Price,
    ) -> Outcome {
        Outcome::of(self.on_account(card, order, price, None))
    }

    /// Cancels this terminal's online purchase with that number, once and in full.
    pub fn ecard_online_cancel(
        &mut self,
        card: &mut dyn CardLink,
        order: &WalletOrder,
        price: Price,
        purchase: Trace,
    ) -> Outcome {
        Outcome::of(self.on_account(card, order, price, Some(purchase)))
    }

    pub(crate) fn load_wallet(
        &mut self,
        card: &mut dyn CardLink,
        order: &WalletOrder,
        price: Price,
        due: Option<issuer::DueId>,
    ) -> Result<Outcome, Error> {
        self.issuer()?;
        let (mut ecard, wallets) = match self.tap_ecard(card, order, ecard::LOAD, price)? {
            ControlFlow::Continue(tapped) => tapped,
            ControlFlow::Break(outcome) => return Ok(outcome),
        };
        let Chosen { id, unit, amount } =
            self.with_first_wallet(&mut ecard, order, &wallets, price, |_, _, chosen| Ok(chosen))?;
        let mut request = ecard.begin_load(id, amount, self.id)?;
        request.due = due;
        request.unit = unit;
        let work = Work::Online(OnlineWork {
            request,
            lent: Amount::ZERO,
            key_index: KEY_INDEX,
            approval: None,
        });
        let mut item = self.begin_in(ecard.id(), Some((id, unit)), work, None)?;
        let answer = self.issuer()?.authorise(&request);
        let approval = self.store_approval(&mut item, answer)?;
        Ok(self.conclude_online(
            &item,
            ecard
                .channel
                .commit(&Instruction::CreditForLoad.with(&CreditLoad { wallet: id, approval })),
        ))
    }

    fn on_account(
        &mut self,
        card: &mut dyn CardLink,
        order: &WalletOrder,
        price: Price,
        cancels: Option<Trace>,
    ) -> Result<Outcome, Error> {
        self.issuer()?;
        let (kind, instruction) = match cancels {
            None => (ecard::ONLINE_PURCHASE, Instruction::OnlinePurchase),
            Some(_) => {
                (ecard::ONLINE_CANCEL, Instruction::OnlineCancel { ins: order.online_cancel_ins })
            }
        };
        let (mut ecard, wallets) = match self.tap_ecard(card, order, kind, price)? {
            ControlFlow::Break(Outcome::Approved(receipt))
                if self.reference.is_none()
                    && cancels.is_some_and(|wanted| receipt.trace != Some(wanted)) =>
            {
                // What was completed is the cancel of another purchase of this amount.
                return self.on_account(card, order, price, cancels);
            }
            ControlFlow::Continue(tapped) => tapped,
            ControlFlow::Break(outcome) => return Ok(outcome),
        };
        let (Chosen { id, unit, .. }, work) = self.with_first_wallet(
            &mut ecard,
            order,
            &wallets,
            price,
            |terminal, ecard, chosen| {
                Ok((chosen, terminal.ask_platform(ecard, chosen, kind, cancels)?))
            },
        )?;

        // No money moves until the platform has the card's answer, so nothing is stored before it.
        let OnlineAnswer { mac2, tac } =
            ecard.channel.ask(&instruction.with(&work.request.command(&work.approval)))?;
        let item = self.begin_in(
            ecard.id(),
            Some((id, unit)),
            Work::Account(work),
            Some(Proof { mac: mac2, tac }),
        )?;
        Ok(match self.submit(&item) {
            Ok(Ok(())) => self
                .end(&item, Ending::Done { proof: tac }, Check::Passed)
                .map_or_else(|error| Outcome::Unknown(Fault::Journal(error)), Outcome::Approved),
            Ok(Err(why)) => self.journal.forget(vec![item.id]).map_or_else(
                |error| Outcome::Unknown(Fault::Journal(error)),
                |()| Outcome::Declined(Decline::Issuer(why)),
            ),
            Err(fault) => Outcome::Unknown(fault),
        })
    }

    fn ask_platform(
        &mut self,
        ecard: &mut Ecard<'_>,
        chosen: Chosen,
        kind: TransactionType,
        cancels: Option<Trace>,
    ) -> Result<AccountWork, Error> {
        let [a, b, c, d, ..] = ecard.channel.challenge()?.bytes();
        let own = || Trace(bcd::encode(self.journal.next_number() % 1_000_000).unwrap_or_default());
        let (serial, trace, random) =
            (ecard.id().serial, cancels.unwrap_or_else(own), CardRandom([a, b, c, d]));
        let request =
            AccountRequest::new(serial, chosen.id, kind, chosen.amount, self.id, trace, random);
        Ok(AccountWork { request, approval: self.issuer()?.authorise_ecard(&request)? })
    }

    /// Gives the card's answer to the platform, which moves the money or says why not.
    pub(super) fn submit(&mut self, item: &Item) -> Result<Result<(), issuer::Decline>, Fault> {
        let unreachable = || Fault::Issuer(IssuerError::unavailable(&Decline::NoIssuer));
        let report = item
            .answer
            .and_then(|answer| item.ended(Ending::Done { proof: answer.tac }).report())
            .ok_or_else(unreachable)?;
        match self.issuer().map_err(|_| unreachable())?.report(&report) {
            Ok(()) => Ok(Ok(())),
            // A credential that is refused now says nothing of what an earlier attempt did.
            Err(IssuerError::Declined(why)) if why != issuer::Decline::Forbidden => Ok(Err(why)),
            Err(error) => Err(Fault::Issuer(error)),
        }
    }
}

impl Ecard<'_> {
    /// 6985 to a load means that the wallet is full.
    pub(crate) fn begin_load(
        &mut self,
        wallet: WalletId,
        amount: Amount,
        terminal: TerminalId,
    ) -> Result<OnlineRequest, Error> {
        self.initialize_load(wallet, amount, terminal).map_err(|error| match status_of(&error) {
            Some(Status::CONDITIONS_NOT_SATISFIED) => Decline::OverCeiling.into(),
            _ => error,
        })
    }

    pub(super) fn initialize_load(
        &mut self,
        wallet: WalletId,
        amount: Amount,
        terminal: TerminalId,
    ) -> Result<OnlineRequest, Error> {
        let initialize = InitializeLoad {
            wallet,
            key_index: KEY_INDEX,
            unexplained: InitializeLoad::UNEXPLAINED,
            amount,
            terminal,
        };
        let LoadState { balance, counter, key_version, algorithm, random, mac1, .. } =
            self.channel.ask(&Instruction::InitializeLoad.with(&initialize))?;
        let terms = Online {
            kind: Transaction::Load(Account::Purse),
            amount,
            terminal,
            balance,
            limit: Limit::ZERO,
            counter,
            random,
        };
        Ok(OnlineRequest::new(
            self.id().serial,
            Some(wallet),
            key_version,
            algorithm.cipher(),
            terms,
            mac1,
        ))
    }
}
