//! qPBOC: the card decides in GET PROCESSING OPTIONS, and pays offline when its last record is read.

use pboc_core::tlv::Tag;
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
    fn quick_decision(&self) -> Result<CryptogramType, Missing> {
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
                    Ok(()) | Err(Refusal::NotAuthentic(Invalid::Missing(_))) => {}
                    Err(Refusal::NotAuthentic(why)) if last.2 || self.may_lack_input(why) => {}
                    Err(refusal) => return self.finish_offline(Err(refusal.into()), false),
                }
                return self.pause(Pause::Debit, Stage::ReadLast(last));
            }
        };
        self.finish_offline(Err(refusal.into()), false)
    }

    /// Whether a signature may seem wrong only because the last record has more of what it covers.
    fn may_lack_input(&self, why: Invalid) -> bool {
        let optional_inputs: &[Tag] = match why {
            // Without tag 9F69, version 01 of fDDA looks like a wrong signature of version 00.
            Invalid::Signature(tags::DYNAMIC_SIGNATURE) => &[tags::CARD_AUTHENTICATION],
            Invalid::Signature(_) => {
                &[tags::ISSUER_REMAINDER, tags::CARD_REMAINDER, tags::SIGNED_TAGS]
            }
            _ => &[],
        };
        optional_inputs.iter().any(|&tag| self.card.get(tag).is_none())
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
