//! Authenticating a card that comes back after a tear, in a transaction that takes no money.
//!
//! Any card can show a number, an ATC, a balance and a log. So the card that claims to have paid
//! must pass the offline authentication of the torn purchase again.

use alloc::{vec, vec::Vec};

use pboc_core::{Amount, CardLink, DateTime, hex};
use pboc_crypto::sha1;
use pboc_proto::bank::certificates::Authority;
use pboc_proto::bank::{Aip, Capabilities, CryptogramType, Objects, Pan, Path, Transaction, tags};
use serde::{Deserialize, Serialize};

use super::{Kernel, Pause};
use crate::bank::Settings;
use crate::{Channel, Error, Fault};

/// Tag 9F35: attended and offline only, so that no card begins an online transaction.
const OFFLINE_ONLY: u8 = 0x23;

/// All that it takes to authenticate a card again. A recovery is given neither settings nor random
/// numbers, so both are kept.
///
/// The serde form is stored. A new field needs `#[serde(default)]`, and no name may change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::bank) struct Challenge {
    method: Method,
    authorities: Vec<Authority>,
    offer_sm: bool,
    /// No card is sent this. Each try's unpredictable number is made from it.
    #[serde(with = "hex")]
    seed: [u8; 8],
    /// How many tries have begun. Each may have taken an ATC.
    tries: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Method {
    /// SDA, for a card that has nothing better.
    Static,
    /// fDDA or DDA.
    Dynamic,
}

/// What came of one try.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::bank) enum Verdict {
    Authentic,
    NotAuthentic,
    /// The card gave nothing to judge it by.
    Unsigned,
}

impl Kernel {
    /// At [`Pause::Debit`]. `None` if the terminal takes this card's money without authentication.
    pub(in crate::bank) fn challenge_for_return(&self, seed: [u8; 8]) -> Option<Challenge> {
        if self.authenticity != Some(Ok(())) && !self.pays_unchecked() {
            return None;
        }
        let has_dda = self.supports(Aip::DDA) && self.settings.capabilities.has(Capabilities::DDA);
        let is_dynamic = self.path == Path::Quick || self.cda_key.is_some() || has_dda;
        Some(Challenge {
            method: if is_dynamic { Method::Dynamic } else { Method::Static },
            authorities: self.authorities_to_keep(),
            offer_sm: self.settings.offer_sm,
            seed,
            tries: 0,
        })
    }

    /// Runs a purchase of nothing as far as offline authentication.
    fn authenticate_only(&mut self, card: &mut dyn CardLink, pan: Pan) -> Result<Verdict, Error> {
        self.set_amount(Amount::ZERO);
        while self.advance(card)? == Pause::Choice {
            self.choose(0);
        }
        if self.card_number()?.pan != pan {
            return Ok(Verdict::NotAuthentic);
        }
        if self.path != Path::Quick {
            self.authenticate_data(&mut Channel::new(card))?;
        } else if self.quick_decision()? == CryptogramType::Tc {
            self.finish_fdda(card)?;
        }
        Ok(match self.authenticity {
            Some(Ok(())) => Verdict::Authentic,
            Some(Err(_)) => Verdict::NotAuthentic,
            None => Verdict::Unsigned,
        })
    }

    /// The last record is read only if fDDA needs it. The card then pays 0.00.
    fn finish_fdda(&mut self, card: &mut dyn CardLink) -> Result<(), Error> {
        if self.advance(card)? != Pause::Debit || !self.pays_unchecked() {
            return Ok(());
        }
        match self.advance(card)? {
            Pause::Finished(conclusion) => conclusion.result,
            _ => Ok(()),
        }
    }
}

impl Challenge {
    pub(in crate::bank) fn tries(&self) -> u16 {
        self.tries
    }

    /// qPBOC has no SDA.
    pub(in crate::bank) fn may_use_qpboc(&self) -> bool {
        self.method == Method::Dynamic
    }

    /// Gives the next try a new unpredictable number.
    pub(in crate::bank) fn begin_try(&mut self) {
        self.tries = self.tries.wrapping_add(1);
    }

    /// Resets the card, and tries it. `torn` is field 55 of the purchase that was made `at`.
    pub(in crate::bank) fn put(
        &self,
        card: &mut dyn CardLink,
        pan: Pan,
        (torn, at): (&Objects, DateTime),
        contactless: bool,
    ) -> Result<Verdict, Fault> {
        let method = match self.method {
            Method::Static => Capabilities::SDA,
            Method::Dynamic => Capabilities::DDA,
        };
        let mut settings = Settings {
            aids: vec![torn.get(tags::DF_NAME).unwrap_or_default().into()],
            terminal_type: OFFLINE_ONLY,
            capabilities: Capabilities::CONTACT | method,
            contactless,
            offer_sm: self.offer_sm,
            authorities: self.authorities.clone(),
            ..Settings::default()
        };
        settings.objects.update(&torn.only(&[tags::CURRENCY, tags::TERMINAL_COUNTRY]));

        let drawn = sha1(&[&self.seed, &self.tries.to_be_bytes()]);
        let random = &mut |bytes: &mut [u8]| {
            bytes.iter_mut().zip(drawn).for_each(|(byte, drawn)| *byte = drawn);
        };
        let mut kernel = Kernel::new(settings, Transaction::Purchase, at, random);
        match kernel.authenticate_only(card, pan) {
            Ok(verdict) => Ok(verdict),
            Err(Error::Declined(_)) => Ok(Verdict::Unsigned),
            Err(Error::Fault(fault)) => Err(fault),
        }
    }
}
