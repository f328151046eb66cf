//! Offline data authentication and processing restrictions (EMV Book 3, 10.3 and 10.4).

use alloc::vec::Vec;

use pboc_core::Date;
use pboc_proto::bank::certificates::{Authority, CardKey, Invalid, IssuerKey};
use pboc_proto::bank::{
    Aip, Capabilities, Instruction, Missing, Objects, Transaction, Tsi, Tvr, Usage, tags,
};

use super::Kernel;
use crate::error::if_offered;
use crate::{Channel, Fault};

impl Kernel {
    /// 10.3: the first of CDA, DDA and SDA that both sides have.
    pub(super) fn authenticate_data(&mut self, channel: &mut Channel<'_>) -> Result<(), Fault> {
        let shared =
            |card, terminal| self.supports(card) && self.settings.capabilities.has(terminal);
        let (verdict, failure) = if shared(Aip::CDA, Capabilities::CDA) {
            match self.card_key() {
                // The signature comes with the cryptogram.
                Ok(key) => {
                    self.cda_key = Some(key);
                    self.performed(Tsi::DATA_AUTHENTICATION);
                    return Ok(());
                }
                Err(why) => (Err(why), Tvr::CDA_FAILED),
            }
        } else if shared(Aip::DDA, Capabilities::DDA) {
            (self.authenticate_dynamic(channel)?, Tvr::DDA_FAILED)
        } else if shared(Aip::SDA, Capabilities::SDA) {
            (self.authenticate_static(), Tvr::SDA_FAILED)
        } else {
            self.note(Tvr::NOT_AUTHENTICATED, true);
            return Ok(());
        };
        self.performed(Tsi::DATA_AUTHENTICATION);
        self.note(failure, verdict.is_err());
        self.note(Tvr::DATA_MISSING, matches!(verdict, Err(Invalid::Missing(_))));
        self.authenticity = Some(verdict);
        Ok(())
    }

    fn authenticate_static(&mut self) -> Result<(), Invalid> {
        let code = self.issuer_key()?.check_static(&self.card, &self.signed_data()?)?;
        self.own.set(tags::AUTHENTICATION_CODE, code);
        Ok(())
    }

    fn authenticate_dynamic(
        &mut self,
        channel: &mut Channel<'_>,
    ) -> Result<Result<(), Invalid>, Fault> {
        let (key, challenge) = match self.card_key().and_then(|key| Ok((key, self.challenge()?))) {
            Ok(both) => both,
            Err(invalid) => return Ok(Err(invalid)),
        };
        let answer =
            if_offered(channel.call(&Instruction::InternalAuthenticate.with(&challenge[..])))?;
        let answer = Objects::parse(&answer.unwrap_or_default()).unwrap_or_default();
        let signature = answer.get(tags::FORMAT_1).or(answer.get(tags::DYNAMIC_SIGNATURE));
        self.card.set(tags::DYNAMIC_SIGNATURE, signature.unwrap_or_default());
        let number = key.check_dynamic(&self.card, &challenge);
        Ok(number.map(|number| self.own.set(tags::DYNAMIC_NUMBER, number)))
    }

    /// What the DDOL asks for. A list without the unpredictable number would allow a replay.
    fn challenge(&self) -> Result<Vec<u8>, Missing> {
        let unpredictable = self.own.read::<[u8; 4]>(tags::UNPREDICTABLE)?;
        if self.card.get(tags::DDOL).is_none() {
            return Ok(unpredictable.into());
        }
        let is_fresh = |data: &Vec<u8>| data.windows(4).any(|part| part == unpredictable);
        Some(self.fill(tags::DDOL)?).filter(is_fresh).ok_or(Missing(tags::DDOL))
    }

    pub(super) fn authority(&self) -> Result<&Authority, Invalid> {
        let index: u8 = self.card.read(tags::CA_INDEX)?;
        let aid = self.own.get(tags::TERMINAL_AID).unwrap_or_default();
        let mut known = self.settings.authorities.iter();
        let authority = known.find(|key| key.index == index && aid.starts_with(&key.rid));
        authority.ok_or(Invalid::UnknownAuthority(index))
    }

    /// The CA keys that the journal keeps for this card: all, if it has yet to name one.
    pub(super) fn authorities_to_keep(&self) -> Vec<Authority> {
        match self.authority() {
            Ok(authority) => alloc::vec![authority.clone()],
            Err(_) => self.settings.authorities.clone(),
        }
    }

    pub(super) fn issuer_key(&self) -> Result<IssuerKey, Invalid> {
        self.authority()?.issuer_key(&self.card, self.now.date())
    }

    pub(super) fn card_key(&self) -> Result<CardKey, Invalid> {
        self.issuer_key()?.card_key(&self.card, &self.signed_data()?, self.now.date())
    }

    /// The signed records, and the AIP if tag 9F4A lists it. That may list nothing else.
    fn signed_data(&self) -> Result<Vec<u8>, Missing> {
        let records = self.static_data.as_deref().ok_or(Missing(tags::RECORD))?;
        match self.card.get(tags::SIGNED_TAGS) {
            None => Ok(records.into()),
            Some([0x82]) => Ok([records, &self.card.read::<Aip>(tags::AIP)?.0].concat()),
            Some(_) => Err(Missing(tags::SIGNED_TAGS)),
        }
    }

    /// 10.4.
    pub(super) fn check_restrictions(&mut self) {
        let versions = self.card.get(tags::CARD_VERSION).zip(self.own.get(tags::TERMINAL_VERSION));
        self.note(Tvr::VERSIONS_DIFFER, versions.is_some_and(|(card, own)| card != own));
        let usage = self.card.read(tags::USAGE);
        self.note(Tvr::SERVICE_NOT_ALLOWED, usage.is_ok_and(|usage| !self.allows(usage)));
        let (today, date) = (self.now.date(), |tag| self.card.read(tag).ok().map(whole_date));
        let (effective, expiry) = (date(tags::EFFECTIVE), date(tags::EXPIRY));
        self.note(Tvr::NOT_YET_EFFECTIVE, effective.is_some_and(|effective| today < effective));
        self.note(Tvr::EXPIRED, expiry.is_none_or(|expiry| today > expiry));
    }

    /// 10.4.2.
    fn allows(&self, usage: Usage) -> bool {
        let place = if self.settings.is_atm() { Usage::AT_ATMS } else { Usage::AT_OTHER_TERMINALS };
        let service = match self.card.get(tags::ISSUER_COUNTRY) {
            Some(_) if self.kind != Transaction::Purchase => None,
            Some(country) if Some(country) == self.own.get(tags::TERMINAL_COUNTRY) => {
                Some(Usage::DOMESTIC_GOODS | Usage::DOMESTIC_SERVICES)
            }
            Some(_) => Some(Usage::FOREIGN_GOODS | Usage::FOREIGN_SERVICES),
            None => None,
        };
        usage.has(place) && service.is_none_or(|service| usage.has(service))
    }
}

/// Years from 50 on are of the last century (EMV Book 4, 6.7.3).
fn whole_date([year, month, day]: [u8; 3]) -> Date {
    Date([if year < 0x50 { 0x20 } else { 0x19 }, year, month, day])
}
