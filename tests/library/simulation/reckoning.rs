//! Letting everything settle, and then holding the ledger to the model.

use pboc_core::Total;
use pboc_host::office::{Accounts, Period};
use pboc_host::{Book, Cause, Decision, Exception};
use pboc_proto::issuer::Issuer;

use super::equipment::{Card, Fate};
use super::{MERCHANTS, TILLS, World};
use crate::scheme::PIN;

impl World {
    pub(super) fn reckon(&mut self) {
        (0..TILLS).for_each(|till| self.end_what_is_torn(till));
        self.exchange_twice_with_all();
        // A decision on a doubt can bring a loss to light.
        for _ in 0..2 {
            let exceptions = self.host.audit().unwrap().exceptions;
            let (doubts, findings): (Vec<_>, Vec<_>) = exceptions.into_iter().partition(is_doubt);
            doubts.iter().for_each(|doubt| self.decide(doubt));
            self.release_replacements();
            if doubts.is_empty() {
                for finding in &findings {
                    match finding.cause {
                        Cause::AfterListing { .. } => self.dismiss_flag(finding),
                        _ => self.accept(finding),
                    }
                }
            }
        }
        let accounts = self.host.perform(&Period::default()).unwrap();
        let audit = self.host.audit().unwrap();
        assert!(audit.balanced && audit.open == 0 && audit.rejected == 0, "{audit:#?}");

        let owed_to_holders = self.check_cards();
        assert_eq!(accounts.lines.closing.fen(), owed_to_holders, "the report's closing");
        self.check_merchants_and_cash(&accounts);
        for &serial in &self.listed {
            assert!(self.tills.iter().all(|till| till.journal.is_hotlisted(serial)), "{serial}");
        }
        self.note("reckoning");
    }

    /// Most cards come back, and the cashier gives up on the rest.
    fn end_what_is_torn(&mut self, till: usize) {
        let pending = self.tills[till].journal.pending().iter();
        for serial in Vec::from_iter(pending.map(|item| item.card().serial)) {
            let card = self.cards.iter().position(|card| card.serial == serial).unwrap();
            if self.cards[card].fate == Fate::InUse && !self.dice.one_in(4) {
                let tapped = self.tap(card, till, None, &|terminal, chip| {
                    terminal.recover(chip, Some(&PIN)).unwrap();
                    None
                });
                assert_eq!(tapped.change, [0; 2], "recovery has moved money");
            }
        }
        self.tills[till].operate((&self.host, &self.clock), |terminal| terminal.reset().unwrap());
    }

    fn card_of(&self, exception: &Exception) -> &Card {
        self.cards.iter().find(|card| Some(card.serial) == exception.serial).unwrap()
    }

    /// The operator finds out what the chip did.
    fn decide(&mut self, doubt: &Exception) {
        let counter = match doubt.cause {
            Cause::UnknownOutcome { counter, .. } => Some(counter),
            _ => None,
        };
        let mut torn = self.card_of(doubt).torn.iter();
        let torn = torn.rfind(|torn| {
            let terms = (Some(torn.terminal), Some(Total::from(torn.amount)), torn.counter);
            terms == (doubt.terminal, doubt.amount, counter)
        });
        let Some(torn) = torn else { panic!("nothing was torn: {doubt:?}") };
        let decision = if torn.has_acted { Decision::Done } else { Decision::NotDone };
        self.host.resolve(&doubt.id, decision, "").unwrap();
        self.note("decided doubt");
    }

    /// Only a lost card is flagged, and the flag moves no money.
    fn dismiss_flag(&mut self, flag: &Exception) {
        let is_lost = matches!(self.card_of(flag).fate, Fate::Lost { .. });
        assert!(is_lost, "a needless flag: {flag:?}");
        self.host.resolve(&flag.id, Decision::Dismiss, "").unwrap();
        self.note("sale after listing");
    }

    /// The issuer bears only what a lost card spent unknown to it, and the new card has had that.
    fn accept(&mut self, finding: &Exception) {
        assert_eq!(finding.cause, Cause::SpentAfterClosing, "{finding:?}");
        let card = self.card_of(finding);
        let was_torn = card.torn.iter().any(|torn| torn.has_acted);
        let may_cost = matches!(card.fate, Fate::Lost { is_rushed } if is_rushed || was_torn);
        assert!(may_cost, "a needless loss: {finding:?}");
        self.model.holder(card.holder).lasting += finding.amount.unwrap().fen();
        self.host.resolve(&finding.id, Decision::Dismiss, "").unwrap();
        self.note("loss");
    }

    /// What reaches a replaced card late moves on when its successor next asks.
    fn release_replacements(&mut self) {
        for &card in &self.held {
            if self.model.holder(self.cards[card].holder).has_lost_a_card {
                self.host.dues(self.cards[card].serial).unwrap();
            }
        }
    }

    /// Gives all that the scheme owes to cardholders.
    fn check_cards(&mut self) -> i64 {
        let mut owed = 0;
        for card in &self.cards {
            let lines = self.host.card_statement(card.serial).unwrap();
            let booked = |is_waiting: bool| -> i64 {
                let lines = lines.iter().filter(|line| (line.book == Book::Owed) == is_waiting);
                lines.map(|line| line.amount.fen()).sum()
            };
            let holder = self.model.holder(card.holder);
            holder.has_lost_a_card = false;
            let expected =
                if card.fate == Fate::InUse { [card.balance(), holder.waiting()] } else { [0; 2] };
            assert_eq!([booked(false), booked(true)], expected, "{}: {lines:#?}", card.serial);
            owed += expected.iter().sum::<i64>();
        }
        owed
    }

    fn check_merchants_and_cash(&self, accounts: &Accounts) {
        for merchant in MERCHANTS {
            let mut lines = accounts.merchants.iter();
            let lines = lines.find(|lines| lines.merchant.as_deref() == Some(merchant));
            let expected = self.model.merchants.get(merchant).copied().unwrap_or_default();
            assert_eq!(lines.map_or(0, |lines| lines.owed.fen()), expected, "merchant {merchant}");
        }
        for (index, till) in self.tills.iter().enumerate() {
            let lines = accounts.tills.iter().find(|lines| lines.terminal == till.id);
            let booked = lines.map_or(0, |lines| (lines.cash_in - lines.cash_out).fen());
            let expected = self.model.drawers.get(&index).copied().unwrap_or_default();
            assert_eq!(booked, expected, "the cash of till {}", till.id);
        }
    }
}

fn is_doubt(exception: &Exception) -> bool {
    matches!(exception.cause, Cause::UnknownOutcome { .. } | Cause::DoubtfulPurchase { .. })
}
