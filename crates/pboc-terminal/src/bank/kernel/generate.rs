//! GENERATE AC, with CDA where card and terminal have it (EMV Book 2, 6.6, and Book 4, 6.3.2).

use pboc_core::tlv::Tag;
use pboc_proto::bank::CryptogramType::{self, Aac};
use pboc_proto::bank::certificates::Invalid;
use pboc_proto::bank::{Cid, Generated, Instruction, Missing, Objects, Tvr, cda, tags};

use super::Kernel;
use crate::commit::Commit;
use crate::{Channel, Error};

/// What a card answered to GENERATE AC.
#[derive(Clone, Copy)]
pub(super) enum Given {
    Cryptogram(CryptogramType),
    /// An answer that claims this type, and fails CDA.
    Unproven(CryptogramType, Invalid),
}

impl Kernel {
    /// Keeps the card's answer, unless it fails CDA.
    pub(super) fn generate_ac(
        &mut self,
        channel: &mut Channel<'_>,
        wanted: CryptogramType,
        cdol: Tag,
    ) -> Commit<Given> {
        let data = match self.fill(cdol) {
            Ok(data) => data,
            Err(missing) => return Commit::of(Err(Error::from(missing))),
        };
        self.sent.extend_from_slice(&data);
        let wants_signature = self.cda_key.is_some() && wanted != Aac;
        let command = if wants_signature {
            Instruction::GenerateSignedAc(wanted).with(data)
        } else {
            Instruction::GenerateAc(wanted).with(data)
        };
        Commit::of(channel.call(&command).and_then(|answer| {
            self.take_generated(&answer, wants_signature)
                .ok_or_else(|| channel.bad_answer(&command))
        }))
    }

    /// `None` if the answer is malformed.
    fn take_generated(&mut self, answer: &[u8], wants_signature: bool) -> Option<Given> {
        let (plain, objects) = (Generated::parse(answer), Objects::parse(answer).ok()?);
        let cid: Cid = plain.as_ref().map(|plain| plain.cid).or(objects.read(tags::CID).ok())?;
        let kind = cid.kind()?;
        let covered_tvr = self.tvr();
        // A card that declines need not sign.
        let is_plain = !wants_signature || (kind == Aac && plain.is_some());
        let generated = if is_plain {
            plain?
        } else {
            match self.check_signed_answer(answer) {
                Ok(generated) => generated,
                Err(why) => return Some(Given::Unproven(kind, why)),
            }
        };
        self.card.update(&generated.objects());
        self.sent_tvr = Some(covered_tvr);
        Some(Given::Cryptogram(kind))
    }

    /// Judges CDA, and notes the result.
    pub(super) fn check_signed_answer(&mut self, answer: &[u8]) -> Result<Generated, Invalid> {
        let key = self.cda_key.as_ref().ok_or(Missing(tags::CARD_CERTIFICATE))?;
        let unpredictable = self.own.read(tags::UNPREDICTABLE)?;
        let verdict = cda::check_answer(key.key(), answer, &self.sent, unpredictable);
        self.note(Tvr::CDA_FAILED, verdict.is_err());
        self.authenticity = Some(verdict.as_ref().map(drop).map_err(|&why| why));
        let (generated, number) = verdict?;
        self.own.set(tags::DYNAMIC_NUMBER, number);
        Ok(generated)
    }
}
