//! Initiating the application and reading its data (EMV Book 3, 10.1 and 10.2).

use pboc_core::{Status, tlv};
use pboc_proto::Sfi;
use pboc_proto::bank::{
    Afl, Aip, Capabilities, Instruction, Missing, Objects, Path, Transaction, Ttq, tags,
};

use super::{Kernel, Pause, Stage, Step};
use crate::bank::Refusal;
use crate::{Channel, Error};

/// What a qPBOC card says when it wants to be inserted.
const USE_CONTACTS: Status = Status(0x6984);
/// In the first byte of tag 9F66: the whole debit/credit flow without contacts.
const FULL_CONTACTLESS: Ttq = Ttq([0x40, 0, 0, 0]);

impl Kernel {
    /// 10.1.
    pub(super) fn initiate_application(&mut self, channel: &mut Channel<'_>) -> Step {
        self.own.set(tags::CASH_OFFERED, [self.offers_cash().into()]);
        self.own.set(tags::TTQ, self.qualifiers().0);
        self.sent = self.fill(tags::PDOL)?;
        let data = tlv::encode(tags::COMMAND_TEMPLATE, &self.sent);
        let answer = match channel.call(&Instruction::GetProcessingOptions.with(data)) {
            Err(Error::Declined(why)) if why.status() == Some(Status::CONDITIONS_NOT_SATISFIED) => {
                return self.drop_candidate(why);
            }
            Err(Error::Declined(why)) if why.status() == Some(USE_CONTACTS) => {
                return Err(Refusal::UseContacts.into());
            }
            answer => Objects::parse(&answer?).map_err(Refusal::NotTlv)?,
        };
        self.card = match answer.get(tags::FORMAT_1).and_then(|bare| bare.split_at_checked(2)) {
            Some((aip, afl)) => Objects::from([(tags::AIP, aip), (tags::AFL, afl)]),
            None => answer,
        };
        self.card.read::<Aip>(tags::AIP)?;
        if self.card.get(tags::CRYPTOGRAM).is_some() {
            self.begin_quick(channel)?;
        } else {
            self.read_application_data(channel)?;
        }
        self.card.card_number()?;
        self.pause(Pause::Identified, Stage::Check)
    }

    /// 10.2.
    fn read_application_data(&mut self, channel: &mut Channel<'_>) -> Result<(), Error> {
        self.records()?.into_iter().try_for_each(|record| self.read_record(channel, record))?;
        for tag in [tags::EXPIRY, tags::PAN, tags::CDOL1, tags::CDOL2] {
            self.card.get(tag).ok_or(Missing(tag))?;
        }
        if self.offers_cash() && self.card.get(tags::CASH_CODE).is_some() {
            self.path = Path::Cash;
            for tag in [tags::CASH_BALANCE, tags::CASH_THRESHOLD] {
                self.card.set(tag, channel.get_data(tag)?.unwrap_or_default());
            }
        }
        Ok(())
    }

    pub(super) fn records(&self) -> Result<alloc::vec::Vec<(Sfi, u8, bool)>, Missing> {
        let afl = Afl::parse(self.card.get(tags::AFL).unwrap_or_default());
        afl.map(|Afl(records)| records).ok_or(Missing(tags::AFL))
    }

    pub(super) fn read_record(
        &mut self,
        channel: &mut Channel<'_>,
        (sfi, number, is_signed): (Sfi, u8, bool),
    ) -> Result<(), Error> {
        let record = channel.call(&Instruction::ReadRecord(sfi, number).with([]))?;
        Ok(self.take_record(sfi, is_signed, &record)?)
    }

    /// Files from 11 on are the issuer's own, and are signed with their template (10.3).
    pub(super) fn take_record(
        &mut self,
        sfi: Sfi,
        is_signed: bool,
        record: &[u8],
    ) -> Result<(), Refusal> {
        let content = match tlv::objects(record).next() {
            Some(Ok(template)) if template.tag == tags::RECORD => Some(template.value),
            _ if sfi.0 > 10 => None,
            Some(Err(error)) => return Err(Refusal::NotTlv(error)),
            _ => return Err(Refusal::Missing(Missing(tags::RECORD))),
        };
        if is_signed {
            let signed = content.map(|content| if sfi.0 > 10 { record } else { content });
            self.static_data =
                self.static_data.take().zip(signed).map(|(all, new)| [&all, new].concat());
        }
        match self.card.absorb(content.unwrap_or_default()).map_err(Refusal::NotTlv)? {
            // A qPBOC card repeats in its records what it gave with its cryptogram.
            Some(tag) if self.path != Path::Quick || !matches!(tag, tags::TRACK2 | tags::PSN) => {
                Err(Refusal::Repeated(tag))
            }
            _ => Ok(()),
        }
    }

    fn offers_cash(&self) -> bool {
        self.kind == Transaction::Purchase
            && self.amount() < self.settings.cash_limit
            && !self.settings.must_go_online()
    }

    fn qualifiers(&self) -> Ttq {
        let (settings, mut ttq) = (&self.settings, Ttq::FDDA_01);
        ttq.set(if self.is_quick_allowed() { Ttq::QPBOC } else { FULL_CONTACTLESS }, true);
        ttq.set(Ttq::CONTACT, settings.capabilities.has(Capabilities::CONTACT));
        ttq.set(Ttq::OFFLINE_ONLY, !settings.can_go_online());
        ttq.set(Ttq::ONLINE_PIN, settings.capabilities.has(Capabilities::ONLINE_PIN));
        ttq.set(Ttq::SIGNATURE, settings.capabilities.has(Capabilities::SIGNATURE));
        ttq.set(Ttq::ONLINE_WANTED, !self.offers_cash());
        ttq.set(Ttq::VERIFICATION_WANTED, settings.force_online_pin);
        ttq
    }
}
