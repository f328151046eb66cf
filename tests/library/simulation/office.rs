//! What the office and its desks do.

use pboc_core::Total;
use pboc_host::office::{
    Adjust, Adjustment, Extend, FindPockets, Grant, Payout, Period, ProveBalances, Refund, Replace,
    Return, Subsidy, UndoLoad,
};
use pboc_host::{ErrorKind, Host, HostError};
use pboc_proto::issuer::Decline;
use pboc_terminal::Outcome;

use super::counter::{Sold, amount, pay, top_up};
use super::equipment::Fate;
use super::{MERCHANTS, World};
use crate::ecard::only;
use crate::scheme::PIN;

const DAY: i64 = 86_400;

/// What the office keeps a paper of, and enters again after a restore.
pub(super) enum Paperwork {
    Grant(Grant),
    Refund(Refund),
    Adjust(Adjust),
    Payout(Payout),
}

impl Paperwork {
    pub(super) fn enter_again(&self, host: &Host) {
        match self {
            Self::Grant(task) => drop(host.perform(task).unwrap()),
            Self::Refund(task) => drop(host.perform(task).unwrap()),
            Self::Adjust(task) => drop(host.perform(task).unwrap()),
            Self::Payout(task) => drop(host.perform(task).unwrap()),
        }
    }
}

/// `None` if it was declined for one of these reasons.
fn unless<T>(reasons: &[Decline], result: Result<T, HostError>) -> Option<T> {
    match result {
        Err(error) if reasons.iter().any(|&why| error.kind() == ErrorKind::Declined(why)) => None,
        result => Some(result.unwrap()),
    }
}

impl World {
    fn reference(&self) -> String {
        format!("paper {}", self.operations)
    }

    /// A holder whose money is not on its way from one card to another, with that card.
    fn settled_holder(&mut self) -> (usize, usize) {
        loop {
            let holder = self.some_holder();
            if !self.model.holder(holder).has_lost_a_card {
                return (holder, self.held[holder]);
            }
        }
    }

    /// Keeps the paper. A clerk sometimes enters one twice.
    fn file(&mut self, event: &'static str, paper: Paperwork) {
        if self.dice.one_in(4) {
            paper.enter_again(&self.host);
        }
        self.paperwork.push(paper);
        self.note(event);
    }

    pub(super) fn grant(&mut self) {
        let days = self.dice.pick(&[None, Some(1), Some(3)]);
        let mut task = Grant::new(&self.reference(), Vec::new());
        task.expires = days.map(|days| self.clock.now().plus_seconds(days * DAY).unwrap().date());
        for line in 0..8 {
            let ((holder, card), fen) = (self.settled_holder(), self.dice.fen(40_000));
            let serial = self.cards[card].serial;
            if task.rows.iter().all(|row| row.serial != serial) {
                task.rows.push(Subsidy { line, serial, amount: amount(fen) });
                self.model.holder(holder).grant(fen, task.expires);
            }
        }
        assert_eq!(self.host.perform(&task).unwrap().answer.refused, []);
        self.file("grant", Paperwork::Grant(task));
    }

    pub(super) fn refund(&mut self) {
        let Some(index) = self.sold.len().checked_sub(1 + self.dice.below(40)) else { return };
        let Sold { card, receipt, merchant, left } = self.sold[index];
        let (holder, fen) = (self.cards[card].holder, self.dice.fen(receipt.amount.fen() as usize));
        if self.held[holder] != card || self.model.holder(holder).has_lost_a_card {
            return;
        }
        let mut task =
            Refund::new(receipt.serial, self.tills[0].id, amount(fen), &self.reference());
        task.sale = receipt.tac.map(|tac| tac.to_string());
        let reasons: &[_] =
            if fen > left { &[Decline::NoSale, Decline::OverRefund] } else { &[Decline::NoSale] };
        if unless(reasons, self.host.perform(&task)).is_none() {
            return;
        }
        assert!(fen <= left, "{fen} was refunded of {left}");
        self.sold[index].left -= fen;
        self.model.earn(merchant, -fen);
        self.model.holder(holder).lasting += fen;
        self.file("refund", Paperwork::Refund(task));
    }

    pub(super) fn adjust(&mut self) {
        let mut fen = self.dice.fen(2000);
        let target = if self.dice.one_in(2) {
            let (holder, card) = self.settled_holder();
            let holder = self.model.holder(holder);
            holder.lasting += fen;
            holder.ever_own += fen;
            Adjustment::Card { serial: self.cards[card].serial, wallet: None }
        } else {
            fen *= self.dice.pick(&[1, -1]);
            let till = &self.tills[self.dice.below(super::TILLS)];
            self.model.earn(till.merchant, fen);
            Adjustment::Sales { terminal: till.id }
        };
        let task = Adjust::new(target, Total::from_fen(fen), "a mistake", &self.reference());
        self.host.perform(&task).unwrap();
        self.file("adjustment", Paperwork::Adjust(task));
    }

    pub(super) fn pay_out(&mut self) {
        let merchant = self.dice.pick(&MERCHANTS);
        let mut task = Payout::new(merchant, &self.reference());
        let paid = self.host.perform(&task).unwrap().answer.paid;
        if paid.fen() == 0 {
            return;
        }
        self.model.earn(merchant, -i64::from(paid.fen()));
        assert!(self.model.merchants[merchant] >= 0, "{merchant} has been paid too much");
        task.amount = Some(paid);
        self.file("payout", Paperwork::Payout(task));
    }

    /// Whoever finds the old card goes on paying with it.
    pub(super) fn replace_a_card(&mut self) {
        let (holder, old) = self.settled_holder();
        let owed = self.model.holder(holder);
        // Which of two cards' subsidies lapses first is more than the model knows.
        if owed.waiting() != owed.lasting {
            return;
        }
        owed.lasting += self.cards[old].balance();
        owed.has_lost_a_card = true;
        let new = self.issue(holder, self.cards[old].product);
        let mut task = Replace::new(self.cards[old].serial, self.cards[new].serial);
        task.now = self.dice.one_in(2);
        self.host.perform(&task).unwrap();
        self.cards[old].fate = Fate::Lost { is_rushed: task.now };
        self.held[holder] = new;
        self.note("replacement");
    }

    /// The holder then starts afresh with another card.
    pub(super) fn return_a_card(&mut self) {
        let (holder, index) = self.settled_holder();
        let (desk, reference) = (self.some_till(index, true), self.reference());
        let (card, till, host) = (&mut self.cards[index], &mut self.tills[desk], &self.host);
        let (serial, id) = (card.serial, till.id);
        let used = till.serve((host, &self.clock), &mut card.chip, None, |terminal, chip| {
            let pockets = host.perform(&FindPockets::new(serial)).unwrap().pockets;
            let balances = pockets.iter().map(|pocket| {
                terminal.state_balance(chip, pocket.account, pocket.wallet, Some(&PIN)).unwrap()
            });
            let proof = ProveBalances::new(serial, id, balances.collect());
            unless(&[Decline::InDoubt], host.perform(&proof))?;
            terminal.block_all(chip).unwrap();
            Some(host.perform(&Return::new(serial, id, &reference)).unwrap().answer)
        });
        let Some(returned) = used.result.unwrap() else { return };

        let (paid, lapsed) = (returned.paid.fen(), returned.lapsed.fen());
        let owed = std::mem::take(self.model.holder(holder));
        let all = card.balance() + owed.waiting();
        assert!(paid <= all && paid + lapsed >= all, "{paid} and {lapsed} for {all}");
        assert!(paid <= owed.ever_own, "subsidy was paid out in cash");
        assert!(lapsed <= owed.ever_subsidy, "the holder's own money has lapsed");
        self.model.take_cash(desk, -paid);
        card.fate = Fate::Returned;
        self.held[holder] = self.issue(holder, self.cards[index].product);
        self.note("return");
    }

    pub(super) fn undo_a_load(&mut self) {
        let (_, card) = self.settled_holder();
        let (desk, fen) = (self.some_till(card, true), self.fresh_amount(card, 20_000));
        let (product, serial) = (self.cards[card].product, self.cards[card].serial);
        let loaded = self.tap(card, desk, None, &top_up(product, fen));
        if !matches!(loaded.outcome, Some(Outcome::Approved(_))) {
            return;
        }
        let mut task = UndoLoad::new(serial, self.tills[desk].id, amount(fen), &self.reference());
        let paid_back = self.tap(card, desk, None, &pay(product, fen, only(1)));
        task.paid_back = paid_back.outcome.and_then(Outcome::approved).unwrap().tac;
        self.exchange_with(desk, 3);
        assert!(self.host.perform(&task).unwrap().answer.is_done);
        self.note("undone load");
    }

    pub(super) fn extend_a_card(&mut self) {
        let (_, card) = self.settled_holder();
        let expiry = self.clock.now().plus_seconds(4000 * DAY).unwrap().date();
        self.host.perform(&Extend::new(self.cards[card].serial, expiry)).unwrap();
        let desk = self.some_till(card, true);
        self.tap(card, desk, None, &|terminal, chip| {
            terminal.write_expiry(chip, expiry).unwrap();
            None
        });
    }

    pub(super) fn reassign_a_till(&mut self) {
        // A sale that follows a torn one in the same second is stamped a second later.
        self.clock.advance(60);
        let till = &mut self.tills[self.dice.below(2)];
        till.merchant = self.dice.pick(&MERCHANTS);
        self.host.assign_terminal(till.id, till.merchant).unwrap();
    }

    /// To the small hours, so that no day ends between two nights.
    pub(super) fn pass_a_night(&mut self) {
        let today = self.clock.now().date();
        let ended = Period { from: None, to: Some(today) };
        let accounts = self.host.perform(&ended).unwrap();
        while self.clock.now().date() == today {
            self.clock.advance(3600);
        }
        for _ in 0..self.model.begin_day(self.clock.now().date()) {
            self.note("lapse");
        }
        self.exchange();
        assert_eq!(
            self.host.perform(&ended).unwrap(),
            accounts,
            "a day that has ended has changed"
        );
    }
}
