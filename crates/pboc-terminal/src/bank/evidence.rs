//! Deciding from a bank card's balance, ATC and logs whether a torn purchase or load ran.
//!
//! A record that is missing from a log proves nothing: a card may not log qPBOC, or keep no log at
//! all. So the balance decides. Every transaction takes one ATC, which tells how many came after
//! the torn one, and the logs serve to say what those can have done to the balance.
//!
//! A logged purchase need not have taken anything from electronic cash. No record says which money
//! paid it, and tag 9F13 does not move for an account purchase that had no issuer authentication.

use alloc::vec::Vec;

use pboc_core::{Amount, Total};
use pboc_proto::Counter;

/// A transaction that may have changed the balance of electronic cash.
#[derive(Clone, Copy)]
pub(super) struct Torn {
    pub(super) kind: Kind,
    pub(super) atc: Counter,
    pub(super) amount: Amount,
    /// The balance that it started from.
    pub(super) before: Option<Amount>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Load,
    Purchase,
}

/// Where a card stood before this tap began a transaction. Each part is `None` where it would not
/// tell.
#[derive(Clone, Copy, Default)]
pub(super) struct Standing {
    pub(super) atc: Option<Counter>,
    pub(super) balance: Option<Amount>,
}

/// The records that have an ATC, and what the card says of its logs.
#[derive(Default)]
pub(super) struct Logs {
    pub(super) transactions: Vec<Logged>,
    pub(super) loads: Vec<Load>,
    /// Whether the card has JR/T 0025.14, under which more than loads can raise the balance.
    pub(super) has_extension: bool,
}

/// An approved transaction in the transaction log.
#[derive(Clone, Copy)]
pub(super) struct Logged {
    pub(super) atc: Counter,
    /// Its amount, if the record shows it to be a purchase.
    pub(super) purchase: Option<Amount>,
}

/// A record of the load log.
#[derive(Clone, Copy)]
pub(super) struct Load {
    pub(super) atc: Counter,
    pub(super) rise: Total,
}

/// What a card shows of a torn transaction.
pub(super) struct Evidence {
    pub(super) standing: Standing,
    /// Whether it gave a TC for that ATC.
    pub(super) has_proof: bool,
    pub(super) logs: Logs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Finding {
    Ran,
    NeverRan,
    Unclear,
}

impl Evidence {
    pub(super) fn judge(&self, torn: &Torn) -> Finding {
        // An ATC never goes back: this is a copy of the card, or a restored image.
        if self.standing.atc.is_some_and(|now| now < torn.atc) {
            return Finding::Unclear;
        }
        let is_shown = self.has_proof || self.logs.show(torn);
        match (self.judge_by_balance(torn), is_shown) {
            // The card contradicts itself.
            (Finding::NeverRan, true) => Finding::Unclear,
            (_, true) => Finding::Ran,
            (Finding::Unclear, false) if self.load_log_denies(torn) => Finding::NeverRan,
            (finding, false) => finding,
        }
    }

    /// A load log that is kept shows every load, unless the balance is higher than it explains.
    fn load_log_denies(&self, torn: &Torn) -> bool {
        let has_risen = self.spent_if_never_ran(torn).is_some_and(|spent| spent.fen() < 0);
        torn.kind == Kind::Load && self.logs.hold_loads(torn) && !has_risen
    }

    /// The balance tells if it fits only one of the two stories.
    fn judge_by_balance(&self, torn: &Torn) -> Finding {
        let (Some(spent_if_never_ran), Some(most)) =
            (self.spent_if_never_ran(torn), self.most_spent_since(torn))
        else {
            return Finding::Unclear;
        };
        let spent_if_ran = match torn.kind {
            Kind::Load => spent_if_never_ran + torn.amount,
            Kind::Purchase => spent_if_never_ran - torn.amount,
        };
        let fits = |spent: Total| (0..=most).contains(&spent.fen());
        match (fits(spent_if_ran), fits(spent_if_never_ran)) {
            (true, false) => Finding::Ran,
            (false, true) => Finding::NeverRan,
            _ => Finding::Unclear,
        }
    }

    /// What later transactions must have taken, if the torn one left the balance alone.
    fn spent_if_never_ran(&self, torn: &Torn) -> Option<Total> {
        let later_loads = self.logs.loads.iter().filter(|load| load.atc > torn.atc);
        let loaded_since: Total = later_loads.map(|load| load.rise).sum();
        Some(Total::from(torn.before?) + loaded_since - self.standing.balance?)
    }

    /// The most fen that later transactions can have taken. `None` if one of them may be a load
    /// that the load log lacks.
    fn most_spent_since(&self, torn: &Torn) -> Option<i64> {
        if self.standing.atc == Some(torn.atc) {
            return Some(0);
        }
        if self.logs.has_extension {
            return None;
        }
        match self.purchases_since(torn) {
            Some(most) => Some(most.fen()),
            None if self.logs.hold_loads(torn) => Some(i64::MAX),
            None => None,
        }
    }

    /// `None` unless the logs show each later ATC to be a load or a purchase.
    fn purchases_since(&self, torn: &Torn) -> Option<Total> {
        let mut most = Total::ZERO;
        for atc in (torn.atc.0..=self.standing.atc?.0).skip(1).map(Counter) {
            let is_load = self.logs.loads.iter().any(|load| load.atc == atc);
            if !is_load {
                most = most + self.logs.transaction(atc)?.purchase?;
            }
        }
        Some(most)
    }
}

impl Logs {
    fn transaction(&self, atc: Counter) -> Option<&Logged> {
        self.transactions.iter().find(|logged| logged.atc == atc)
    }

    /// The transaction log has a load before its script runs, so only the load log shows one.
    fn show(&self, torn: &Torn) -> bool {
        match torn.kind {
            Kind::Load => self.loads.iter().any(|load| load.atc == torn.atc),
            Kind::Purchase => self.transaction(torn.atc).is_some(),
        }
    }

    /// Whether the load log is seen to be kept, and to reach back past the torn transaction. The
    /// number of records that the FCI announces shows neither.
    fn hold_loads(&self, torn: &Torn) -> bool {
        self.loads.iter().any(|load| load.atc < torn.atc)
    }
}

#[cfg(test)]
mod tests {
    use super::{Finding::*, *};

    /// 5.00 at ATC 7, from a balance of 30.00.
    fn judge(kind: Kind, atc: Option<u16>, balance: u32, logs: Logs) -> Finding {
        let (amount, before) = (Amount::from_fen(500), Some(Amount::from_fen(3000)));
        let standing = Standing { atc: atc.map(Counter), balance: Some(Amount::from_fen(balance)) };
        let evidence = Evidence { standing, has_proof: false, logs };
        evidence.judge(&Torn { kind, atc: Counter(7), amount, before })
    }

    fn purchase(atc: u16, balance: u32, logs: Logs) -> Finding {
        judge(Kind::Purchase, Some(atc), balance, logs)
    }

    fn logs(purchases: &[(u16, u32)], loads: &[(u16, u32)]) -> Logs {
        let logged =
            |&(atc, fen)| Logged { atc: Counter(atc), purchase: Some(Amount::from_fen(fen)) };
        let load = |&(atc, fen)| Load { atc: Counter(atc), rise: Amount::from_fen(fen).into() };
        Logs {
            transactions: purchases.iter().map(logged).collect(),
            loads: loads.iter().map(load).collect(),
            ..Logs::default()
        }
    }

    const FIRST_LOAD: (u16, u32) = (2, 3000);

    #[test]
    fn with_no_transaction_since_the_balance_decides() {
        assert_eq!(purchase(7, 2500, Logs::default()), Ran);
        assert_eq!(purchase(7, 3000, Logs::default()), NeverRan);
        assert_eq!(purchase(7, 2400, Logs::default()), Unclear);
        assert_eq!(purchase(6, 3000, Logs::default()), Unclear);
        assert_eq!(judge(Kind::Load, Some(7), 3500, Logs::default()), Ran);
        assert_eq!(judge(Kind::Load, Some(7), 3000, Logs::default()), NeverRan);
    }

    #[test]
    fn the_same_fare_elsewhere_is_not_taken_for_ours() {
        assert_eq!(purchase(8, 2500, logs(&[], &[FIRST_LOAD])), Unclear);
        assert_eq!(purchase(8, 2000, logs(&[], &[FIRST_LOAD])), Unclear);
        assert_eq!(purchase(8, 2000, logs(&[(8, 500)], &[])), Ran);
    }

    #[test]
    fn a_purchase_that_may_be_from_the_account_does_not_explain_the_balance() {
        let logged = || logs(&[(8, 500), (3, 1)], &[FIRST_LOAD]);
        assert_eq!(purchase(8, 2500, logged()), Unclear);
        assert_eq!(judge(Kind::Load, Some(8), 3000, logged()), NeverRan);
        assert_eq!(judge(Kind::Load, Some(8), 3000, logs(&[(8, 500), (3, 1)], &[])), Unclear);
    }

    #[test]
    fn an_unchanged_balance_counts_only_if_no_load_can_have_restored_it() {
        assert_eq!(purchase(8, 3000, Logs::default()), Unclear);
        assert_eq!(purchase(9, 3000, logs(&[], &[(9, 0)])), Unclear);
        assert_eq!(purchase(8, 3000, logs(&[], &[(8, 500)])), Ran);
        assert_eq!(purchase(9, 3000, logs(&[], &[FIRST_LOAD])), NeverRan);
        assert_eq!(judge(Kind::Purchase, None, 3000, logs(&[], &[FIRST_LOAD])), NeverRan);
        let extended = Logs { has_extension: true, ..logs(&[], &[FIRST_LOAD]) };
        assert_eq!(purchase(9, 3000, extended), Unclear);
    }

    #[test]
    fn a_load_is_missed_only_by_a_log_that_has_an_earlier_one() {
        let load = |logs| judge(Kind::Load, Some(9), 3000, logs);
        assert_eq!(load(logs(&[], &[FIRST_LOAD])), NeverRan);
        assert_eq!(load(logs(&[], &[(7, 500), FIRST_LOAD])), Ran);
        assert_eq!(load(logs(&[(7, 500)], &[])), Unclear);
        assert_eq!(load(logs(&[], &[(9, 100)])), Unclear);
        assert_eq!(judge(Kind::Load, Some(9), 3200, logs(&[], &[FIRST_LOAD])), Ran);
        assert_eq!(judge(Kind::Load, Some(9), 3600, logs(&[], &[FIRST_LOAD])), Unclear);
    }

    #[test]
    fn a_record_against_the_balance_settles_nothing() {
        assert_eq!(purchase(7, 3000, logs(&[(7, 500)], &[])), Unclear);
    }
}
