//! The PSAM's part in a purchase.

use pboc_core::Amount;
use pboc_core::wire::Wire;
use pboc_crypto::Factor;
use pboc_proto::Limit;
use pboc_proto::issuer::{Master, PurseKey};
use pboc_proto::psam::{InitPurchase, Instruction, PurchaseMac1, parse_factors};

use super::purse::Terms;
use super::{Follower, Step};
use crate::diagnose::{Claim, KeyName};

/// The MAC2 that CREDIT_SAM_FOR_PURCHASE should bring.
#[derive(Default)]
pub(super) struct State(Option<Claim>);

impl Follower {
    pub(super) fn follow_psam(&mut self, instruction: Instruction, step: &Step<'_>) -> Option<()> {
        match instruction {
            Instruction::InitPurchase => self.init_psam(step),
            Instruction::CreditPurchase => {
                let claim = Claim { found: step.command.data.clone(), ..self.psam.0.take()? };
                self.check(&claim);
                Some(())
            }
            _ => self.follow_secured(step),
        }
    }

    fn init_psam(&mut self, step: &Step<'_>) -> Option<()> {
        let mut data = &step.command.data[..];
        let asked = InitPurchase::take(&mut data)?;
        let factors: Vec<Factor> = parse_factors(data)?.iter().rev().copied().map(Factor).collect();
        let PurchaseMac1 { terminal_counter, mac1 } = step.received()?;
        // With the card's side in the log, MAC1 is judged there, against what the card knows.
        if let Some(terms) = &mut self.terms {
            [&mut terms.key, &mut terms.tac_key].into_iter().for_each(|key| adopt(key, &factors));
            let [_, mac2] = terms.purchase_macs(terminal_counter, asked.at);
            self.psam.0 = Some(mac2);
            return Some(());
        }
        let Some(terminal) = step.session.terminal else {
            self.cannot_check("MAC1", &mac1.0, "READ BINARY 16");
            return None;
        };
        let InitPurchase { random, counter, amount, kind, at, key_version, algorithm } = asked;
        let key = self.key(
            Master::Purse(PurseKey::Purchase),
            None,
            algorithm.cipher(),
            Some(key_version),
        );
        let (key, balance, limit) = (KeyName { factors, ..key }, Amount::ZERO, Limit::ZERO);
        let tac_key = key.clone();
        let terms = Terms {
            kind,
            amount,
            terminal,
            balance,
            limit,
            counter,
            random,
            key,
            tac_key,
            has_long_session_key: false,
        };
        let [first, second] = terms.purchase_macs(terminal_counter, at);
        // This may be a torn purchase of another application, which recovery is completing.
        let is_tentative = terms.key.factors.len() > 1;
        self.check(&Claim { found: mac1.0.into(), is_tentative, ..first });
        self.psam.0 = Some(Claim { is_tentative, ..second });
        Some(())
    }
}

/// The PSAM's factors tell of the levels above the card, unless they name another card. A card
/// type knows better.
fn adopt(key: &mut KeyName, factors: &[Factor]) {
    key.psam_factors = factors.into();
    if key.is_typed {
        return;
    }
    if key.factors.is_empty() || (key.factors.len() == 1 && key.factors.last() == factors.last()) {
        key.factors = factors.into();
    }
}
