//! Who is owed what, in plain sums. It shares no code with the ledger.

use std::collections::BTreeMap;

use pboc_core::Date;

#[derive(Default)]
pub(super) struct Model {
    holders: BTreeMap<usize, Holder>,
    /// What each merchant has earned and not been paid.
    pub(super) merchants: BTreeMap<&'static str, i64>,
    /// The cash that each till has taken and not paid out.
    pub(super) drawers: BTreeMap<usize, i64>,
}

#[derive(Default)]
pub(super) struct Holder {
    /// What waits for the card and has no last day.
    pub(super) lasting: i64,
    /// Each subsidy that has one, with the soonest first.
    expiring: Vec<(Date, i64)>,
    /// All that has ever been this holder's own. No return may pay more.
    pub(super) ever_own: i64,
    pub(super) ever_subsidy: i64,
    /// A card of this holder's has been lost since the last reckoning.
    pub(super) has_lost_a_card: bool,
}

impl Model {
    pub(super) fn holder(&mut self, holder: usize) -> &mut Holder {
        self.holders.entry(holder).or_default()
    }

    pub(super) fn earn(&mut self, merchant: &'static str, fen: i64) {
        *self.merchants.entry(merchant).or_default() += fen;
    }

    pub(super) fn take_cash(&mut self, till: usize, fen: i64) {
        *self.drawers.entry(till).or_default() += fen;
    }

    /// Gives the number of subsidies that have lapsed.
    pub(super) fn begin_day(&mut self, today: Date) -> usize {
        let subsidies = self.holders.values_mut().map(|holder| &mut holder.expiring);
        subsidies.map(|list| list.extract_if(.., |(last, _)| *last < today).count()).sum()
    }
}

impl Holder {
    pub(super) fn grant(&mut self, fen: i64, last_day: Option<Date>) {
        self.ever_subsidy += fen;
        match last_day {
            Some(day) => self.expiring.push((day, fen)),
            None => self.lasting += fen,
        }
        self.expiring.sort_by_key(|&(day, _)| day);
    }

    /// For the pocket that subsidies go to. What would lapse first is collected first.
    pub(super) fn collect_subsidy_first(&mut self, mut fen: i64) {
        for (_, left) in &mut self.expiring {
            let part = fen.min(*left);
            *left -= part;
            fen -= part;
        }
        self.expiring.retain(|&(_, left)| left > 0);
        self.lasting -= fen;
    }

    pub(super) fn waiting(&self) -> i64 {
        self.lasting + self.expiring.iter().map(|(_, fen)| fen).sum::<i64>()
    }
}
