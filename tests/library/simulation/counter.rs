//! What cards do at tills: pay, load and collect, through tears and kills.

use pboc_core::{Amount, CardLink};
use pboc_proto::purse::Account;
use pboc_terminal::ecard::{Price, WalletOrder};
use pboc_terminal::journal::{Purpose, Reference};
use pboc_terminal::{Outcome, Receipt, Terminal};

use super::equipment::{Fate, Product, Torn};
use super::{Age, TILLS, World};
use crate::ecard::only;
use crate::scheme::PIN;
use crate::tear::faults::{Fault, Mishap};

/// More steps than a tap has, but for one that collects several dues.
const STEPS: usize = 18;

pub(super) type Tap<'a> = &'a dyn Fn(&mut Terminal<'_, '_>, &mut dyn CardLink) -> Option<Outcome>;

/// What one presentation of a card did.
pub(super) struct Tapped {
    /// `None` if the till showed nothing.
    pub(super) outcome: Option<Outcome>,
    pub(super) change: [i64; 2],
    was_killed: bool,
}

/// A sale whose customer has its receipt.
#[derive(Clone, Copy)]
pub(super) struct Sold {
    pub(super) card: usize,
    pub(super) receipt: Receipt,
    pub(super) merchant: &'static str,
    pub(super) left: i64,
}

pub(super) fn amount(fen: i64) -> Amount {
    Amount::from_fen(fen.try_into().unwrap())
}

pub(super) fn pay(
    product: Product,
    fen: i64,
    order: WalletOrder,
) -> impl Fn(&mut Terminal<'_, '_>, &mut dyn CardLink) -> Option<Outcome> {
    move |terminal, card| {
        Some(match product {
            Product::Purse => terminal.purchase(card, Account::Purse, amount(fen), None),
            Product::Ecard => terminal.ecard_purchase(card, &order, Price::money(amount(fen))),
        })
    }
}

pub(super) fn top_up(
    product: Product,
    fen: i64,
) -> impl Fn(&mut Terminal<'_, '_>, &mut dyn CardLink) -> Option<Outcome> {
    move |terminal, card| {
        Some(match product {
            Product::Purse => terminal.load(card, Account::Purse, amount(fen), Some(&PIN)),
            Product::Ecard => terminal.ecard_load(card, &only(1), Price::money(amount(fen))),
        })
    }
}

impl World {
    pub(super) fn some_till(&mut self, card: usize, needs_network: bool) -> usize {
        loop {
            let index = self.dice.below(TILLS);
            let till = &self.tills[index];
            if till.product == self.cards[card].product && !(needs_network && till.token.is_some())
            {
                return index;
            }
        }
    }

    /// One that no torn transaction of the card has, so that each exception tells which it is.
    pub(super) fn fresh_amount(&mut self, card: usize, most: usize) -> i64 {
        loop {
            let fen = self.dice.fen(most);
            if self.cards[card].torn.iter().all(|torn| torn.amount != amount(fen)) {
                return fen;
            }
        }
    }

    fn some_fault(&mut self) -> Option<Fault> {
        let mishap = self.dice.pick(&[Mishap::Before, Mishap::After, Mishap::DuringWrite]);
        self.dice.one_in(3).then(|| Fault { step: 1 + self.dice.below(STEPS), mishap })
    }

    /// Presents a card once, and notes whether the chip acted on what the till leaves open.
    pub(super) fn tap(
        &mut self,
        card: usize,
        till: usize,
        fault: Option<Fault>,
        tap: Tap<'_>,
    ) -> Tapped {
        let (card, till) = (&mut self.cards[card], &mut self.tills[till]);
        let known = till.journal.pending().iter().map(|item| item.number()).max();
        let used = till.serve((&self.host, &self.clock), &mut card.chip, fault, tap);
        let change = card.look();

        let is_new = |number| Some(number) > known;
        let Some(item) = till.journal.pending().iter().find(|item| is_new(item.number())) else {
            return self.tapped(used.result.flatten(), change, used.was_killed);
        };
        let Receipt { amount, counter, wallet, balance, .. } = item.receipt();
        let pocket = usize::from(wallet.is_some_and(|wallet| wallet.sub_application.0 == 1));
        card.torn.push(Torn {
            terminal: till.id,
            amount,
            counter: (item.purpose() != Purpose::Sale).then_some(counter),
            has_acted: card.balances[pocket] == i64::from(balance.fen()),
        });
        self.note("tear");
        self.tapped(used.result.flatten(), change, used.was_killed)
    }

    fn tapped(&mut self, outcome: Option<Outcome>, change: [i64; 2], was_killed: bool) -> Tapped {
        if was_killed {
            self.note("kill");
        }
        assert!(!matches!(outcome, Some(Outcome::Alarm(_))), "a false alarm");
        Tapped { outcome, change, was_killed }
    }

    /// A customer taps until served or declined, or walks away. However often, the chip acts once.
    /// Gives what it gained, and the receipt.
    fn serve(
        &mut self,
        card: usize,
        till: usize,
        fen: i64,
        tap: Tap<'_>,
    ) -> (i64, Option<Receipt>) {
        let name = format!("order {}", self.operations);
        let reference = self.dice.one_in(2).then(|| name.parse::<Reference>().unwrap());
        let named = |terminal: &mut Terminal<'_, '_>, card: &mut dyn CardLink| {
            terminal.set_reference(reference.clone());
            tap(terminal, card)
        };
        let mut gained = 0;
        loop {
            let fault = self.some_fault();
            let tapped = self.tap(card, till, fault, &named);
            gained += tapped.change.iter().sum::<i64>();
            assert!(gained == 0 || gained.abs() == fen, "{fen} has moved {gained}");
            match tapped.outcome {
                // A program that has a reference may ask again even after an approval.
                Some(Outcome::Approved(_)) if reference.is_some() && self.dice.one_in(8) => {}
                Some(Outcome::Approved(receipt)) => {
                    assert_eq!(gained.abs(), fen, "approved, but the chip did not act");
                    return (gained, Some(receipt));
                }
                Some(Outcome::Declined(_)) => return (gained, None),
                // With no reference, only the journal tells what a dead till did.
                _ if tapped.was_killed && reference.is_none() => return (gained, None),
                _ if self.dice.one_in(3) => return (gained, None),
                _ => {}
            }
        }
    }

    pub(super) fn sell(&mut self) {
        let holder = self.some_holder();
        let mut card = self.held[holder];
        let is_lost =
            |card: &super::Card| card.holder == holder && matches!(card.fate, Fate::Lost { .. });
        if self.model.holder(holder).has_lost_a_card && self.dice.one_in(2) {
            card = self.cards.iter().rposition(is_lost).unwrap();
        }
        let (till, fen) = (self.some_till(card, false), self.fresh_amount(card, 3000));
        let tap = pay(self.cards[card].product, fen, WalletOrder::default());
        let (gained, receipt) = self.serve(card, till, fen, &tap);

        let merchant = self.tills[till].merchant;
        self.model.earn(merchant, -gained);
        if card != self.held[holder] {
            self.model.holder(holder).lasting += gained;
        } else if let Some(receipt) = receipt.filter(|receipt| receipt.tac.is_some()) {
            self.sold.push(Sold { card, receipt, merchant, left: fen });
            self.note("sale");
        }
    }

    pub(super) fn load(&mut self) {
        let holder = self.some_holder();
        let card = self.held[holder];
        let (till, fen) = (self.some_till(card, true), self.fresh_amount(card, 20_000));
        let (gained, _) = self.serve(card, till, fen, &top_up(self.cards[card].product, fen));
        self.model.take_cash(till, gained);
        self.model.holder(holder).ever_own += gained;
    }

    pub(super) fn collect(&mut self) {
        let holder = self.some_holder();
        let card = self.held[holder];
        let (till, fault) = (self.some_till(card, true), self.some_fault());
        let collect: Tap<'_> = &|terminal, card| terminal.collect(card, Some(&PIN)).trouble;
        let [subsidised, own] = self.tap(card, till, fault, collect).change;
        if subsidised + own == 0 {
            return;
        }
        assert!(self.age != Age::Unconfirmed, "a card has collected from an unconfirmed ledger");
        self.note("collection");
        let holder = self.model.holder(holder);
        holder.collect_subsidy_first(subsidised);
        holder.lasting -= own;
        assert!(holder.lasting >= 0 || holder.has_lost_a_card, "a card has collected too much");
    }

    /// The first two tills keep the right time, since they are the ones that change hands.
    pub(super) fn set_a_clock_wrong(&mut self) {
        let till = 2 + self.dice.below(TILLS - 2);
        self.tills[till].skew = self.dice.pick(&[0, 0, -90, 3600, -8 * 3600, -3 * 86_400]);
    }
}
