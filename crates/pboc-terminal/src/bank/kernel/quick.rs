//! qPBOC: the card decides in GET PROCESSING OPTIONS, and pays offline when its last record is read.

use pboc_proto::Sfi;
use pboc_proto::bank::CryptogramType::{self, Aac, Arqc, Tc};
use pboc_proto::bank::certificates::{Invalid, fast_challenge};
use pboc_proto::bank::{Cid, Ctq, Iad, Instruction, Missing, Path, Ttq, Tvr, tags};

use super::{Kernel, Pause, Stage, Step};
use crate::bank::Refusal;
use crate::commit::Commit;
use crate::{Channel, Error};

pub(super) type LastRecord = (Sfi, u8, bool);

impl Kernel {
    /// Reads all but the record that makes the card pay.
    pub(super) fn begin_quick(&mut self, channel: &mut Channel<'_>) -> Result<(), Error> {
        self.path = Path::Quick;
        let kind = self.quick_decision()?;
        self.card.set(tags::CID, Cid::of(kind).0);
        self.sent_tvr = Some(self.tvr());
        let mut records = if kind == Tc { self.records()? } else { alloc::vec::Vec::new() };
        records.pop();
        records.into_iter().try_for_each(|record| self.read_record(channel, record))
    }

    /// There is no tag 9F27, so the CVR tells.
    pub(super) fn quick_decision(&self) -> Result<CryptogramType, Missing> {
        Iad::of(&self.card)?.cvr.first().ok_or(Missing(tags::IAD))
    }

    pub(super) fn decide_quick(&mut self) -> Step {
        let wants_online =
            self.own.read(tags::TTQ).is_ok_and(|ttq: Ttq| ttq.has(Ttq::ONLINE_WANTED));
        let wants_pin = self.card.read(tags::CTQ).is_ok_and(|ctq: Ctq| ctq.has(Ctq::ONLINE_PIN));
        let refusal = match self.quick_decision()? {
            Aac => Refusal::ByCard,
            Arqc if !self.settings.can_go_online() => Refusal::MustGoOnline,
            Arqc if wants_pin || self.settings.force_online_pin => {
                return self.then(Stage::AwaitPin(None, Pause::OnlinePin));
            }
            Arqc => return self.then(Stage::AwaitIssuer),
            Tc if wants_online => Refusal::MustGoOnline,
            Tc => {
                let last = self.records()?.pop().ok_or(Missing(tags::AFL))?;
                // A card that has already failed need not lose its money first.
                match self.check_quick() {
                    Ok(()) => {}
                    Err(Refusal::NotAuthentic(why)) if self.last_record_may_mend(why, last) => {}
                    Err(refusal) => return self.finish_offline(Err(refusal.into()), false),
                }
                return self.pause(Pause::Debit, Stage::ReadLast(last));
            }
        };
        self.finish_offline(Err(refusal.into()), false)
    }

    /// Whether fDDA may fail only for want of the last record.
    fn last_record_may_mend(&self, why: Invalid, (.., is_signed): LastRecord) -> bool {
        let lacks = |tag| self.card.get(tag).is_none();
        let lacks_remainder = match self.preview_certificates() {
            Ok(()) => false,
            Err(Invalid::Missing(tag)) => lacks(tag),
            Err(_) => return false,
        };
        match why {
            // A signed record that is no template has been read already.
            Invalid::Missing(tag) => tag != tags::RECORD && lacks(tag),
            Invalid::Signature(tags::ISSUER_CERTIFICATE) => lacks_remainder,
            Invalid::Signature(tags::CARD_CERTIFICATE) => {
                lacks_remainder || is_signed || self.lacks_only_signed_tags()
            }
            // Without tag 9F69, version 01 of fDDA looks like a wrong signature of version 00.
            Invalid::Signature(tags::DYNAMIC_SIGNATURE) => lacks(tags::CARD_AUTHENTICATION),
            _ => false,
        }
    }

    /// The card's certificate can be opened only once the issuer's has passed.
    fn preview_certificates(&self) -> Result<(), Invalid> {
        self.authority()?.preview_issuer(&self.card, self.now.date())?;
        let Ok(issuer) = self.issuer_key() else { return Ok(()) };
        issuer.preview_card(&self.card, self.now.date())
    }

    /// Tag 9F4A can list nothing but the AIP, so the card's certificate is tried with that.
    fn lacks_only_signed_tags(&self) -> bool {
        if self.card.get(tags::SIGNED_TAGS).is_some() {
            return false;
        }
        let mut with_list = self.clone();
        with_list.card.set(tags::SIGNED_TAGS, [0x82]);
        with_list.card_key().is_ok()
    }

    /// A card that fails its checks only now has paid all the same, which leaves a doubt.
    pub(super) fn read_last_record(&mut self, channel: &mut Channel<'_>, last: LastRecord) -> Step {
        let (sfi, number, is_signed) = last;
        match Commit::of(channel.call(&Instruction::ReadRecord(sfi, number).with([]))) {
            Commit::Refused(why) => self.finish_offline(Err(why.into()), false),
            Commit::Unknown(fault) => self.finish_offline(Err(fault.into()), true),
            Commit::Acted(record) => {
                let is_checked = self.authenticity == Some(Ok(())) && !is_signed;
                let verdict = self.take_record(sfi, is_signed, &record);
                let verdict =
                    verdict.and_then(|()| if is_checked { Ok(()) } else { self.check_quick() });
                self.finish_offline(verdict.map_err(Error::from), verdict.is_err())
            }
        }
    }

    /// The expiry date, the hotlist and fDDA.
    pub(super) fn check_quick(&mut self) -> Result<(), Refusal> {
        if self.card.get(tags::EXPIRY).is_some() {
            self.check_restrictions();
        }
        if self.tvr().has(Tvr::EXPIRED | Tvr::HOTLISTED) {
            return Err(Refusal::ByTerminal(self.tvr()));
        }
        let signed = [tags::UNPREDICTABLE, tags::AMOUNT, tags::CURRENCY, tags::CARD_AUTHENTICATION];
        let challenge = fast_challenge(&self.objects(&signed));
        let verdict =
            self.card_key().and_then(|key| key.check_dynamic(&self.card, &challenge)).map(drop);
        self.authenticity = Some(verdict);
        verdict.map_err(Refusal::NotAuthentic)
    }
}

#[cfg(test)]
mod tests {
    use alloc::{vec, vec::Vec};

    use pboc_core::tlv::Tag;
    use pboc_core::{Date, DateTime, SeededRandom};
    use pboc_crypto::{Cipher, PrivateKey};
    use pboc_proto::bank::certificates::{Authority, Credentials, Subject};
    use pboc_proto::bank::{Objects, Transaction};

    use super::*;
    use crate::bank::Settings;

    const RID: [u8; 5] = [0xA0, 0x00, 0x00, 0x03, 0x33];
    const NOW: DateTime = DateTime([0x20, 0x26, 0x12, 0x20, 0x08, 0x15, 0x30]);
    const LATER: DateTime = DateTime([0x20, 0x31, 0x01, 0x01, 0x08, 0x15, 0x30]);

    /// A kernel that has read all of a card's certificates, and the key of another CA. Under RSA
    /// both certificates need a remainder.
    fn read(suite: Cipher) -> (Kernel, Authority) {
        let random = &mut SeededRandom::new(4);
        let [ca, other, issuer, key] =
            [(); 4].map(|()| PrivateKey::generate(suite, 1024, random).unwrap());
        let mut card = Objects::from([
            (tags::PAN, &[0x62, 0x28, 0x00, 0x01, 0x00, 0x00, 0x1F][..]),
            (tags::AIP, &[0x7C, 0x00]),
            (tags::SIGNED_TAGS, &[0x82]),
        ]);
        let (pan, expiry) = (card.card_number().unwrap().pan, Date([0x20, 0x30, 0x12, 0x31]));
        let subject = Subject::new(pan, expiry, vec![0x7C, 0x00]);
        card.update(&Credentials::issue((1, &ca), &issuer, key, &subject, random).unwrap().objects);

        let authorities = vec![Authority::new(RID, 1, &ca.public())];
        let settings = Settings { authorities, ..Settings::default() };
        let mut kernel = Kernel::new(settings, Transaction::Purchase, NOW, random);
        kernel.own.set(tags::TERMINAL_AID, RID);
        kernel.card = card;
        (kernel, Authority::new(RID, 1, &other.public()))
    }

    /// Whether the card, which fails without these objects, is given its last record to pay with.
    fn goes_on(kernel: &Kernel, lacking: &[Tag], last_is_signed: bool) -> bool {
        let mut kernel = kernel.clone();
        lacking.iter().for_each(|&tag| kernel.card.set(tag, []));
        let why = kernel.card_key().unwrap_err();
        kernel.last_record_may_mend(why, (Sfi(1), 1, last_is_signed))
    }

    #[test]
    fn a_certificate_waits_only_for_what_can_mend_it() {
        let (kernel, other_ca) = read(Cipher::TripleDes);
        let mut foreign = kernel.clone();
        foreign.settings.authorities = vec![other_ca];
        let expired = Kernel { now: LATER, ..kernel.clone() };
        for late in [
            tags::ISSUER_REMAINDER,
            tags::ISSUER_EXPONENT,
            tags::CARD_CERTIFICATE,
            tags::CARD_REMAINDER,
            tags::SIGNED_TAGS,
        ] {
            assert!(goes_on(&kernel, &[late], false), "{late}");
            assert!(!goes_on(&foreign, &[late], true), "{late}");
            assert!(!goes_on(&expired, &[late], true), "{late}");
        }
    }

    #[test]
    fn a_signed_last_record_excuses_only_the_cards_certificate() {
        for suite in Cipher::ALL {
            let (kernel, other_ca) = read(suite);
            let mut unfinished = kernel.clone();
            unfinished.static_data = Some(vec![0x5A]);
            assert!(goes_on(&unfinished, &[], true));
            assert!(!goes_on(&unfinished, &[], false));
            assert!(!goes_on(&unfinished, &[tags::SIGNED_TAGS], false));

            for authorities in [vec![other_ca], Vec::new()] {
                unfinished.settings.authorities = authorities;
                assert!(!goes_on(&unfinished, &[], true));
            }
        }
    }
}
