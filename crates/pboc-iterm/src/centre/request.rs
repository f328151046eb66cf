//! The request for the issuer, out of what a terminal's answers hold (D.4.1 to D.4.5).

use alloc::vec::Vec;

use pboc_core::tlv::Tag;
use pboc_core::{Amount, Random};
use pboc_proto::TerminalId;
use pboc_proto::bank::{CHINA, Objects, Request, Transaction, amount_digits, pin_of_block, tags};

use super::link::Wire;
use super::{CentreError, Result, Session};
use crate::{Instruction, messages};

/// What the ARQC covers, no table lists, and only the terminal knows. Each has the value that is
/// assumed if the terminal does not tell. A wrong one fails the issuer's check of the ARQC.
const UNLISTED: [(Tag, &[u8]); 3] =
    [(tags::CURRENCY, &CHINA), (tags::TERMINAL_COUNTRY, &CHINA), (tags::OTHER_AMOUNT, &[0; 6])];

impl Session<'_> {
    /// `objects` answered the start of the transaction, which must be the one that was asked for.
    pub(super) fn request(
        &mut self,
        (kind, amount): (Transaction, Amount),
        objects: &[u8],
        id: TerminalId,
        random: &mut dyn Random,
    ) -> Result<Request> {
        let malformed = CentreError::Malformed(Instruction::Start(kind));
        let Ok(mut data) = Objects::parse(objects) else { return Err(malformed) };
        for (tag, asked) in
            [(tags::TYPE, &[kind as u8][..]), (tags::AMOUNT, &amount_digits(amount))]
        {
            if data.get(tag).is_some_and(|given| given != asked) {
                return Err(malformed);
            }
            data.set(tag, asked);
        }

        let read = Instruction::ReadCardholder(kind);
        let holder = messages::parse_cardholder(&self.call(read, &[])?)
            .ok_or(CentreError::Malformed(read))?;
        let card = holder.card_number().map_err(|_| CentreError::Malformed(read))?;
        let encrypted = holder.get(tags::PIN_DATA).unwrap_or_default();
        let block = self.identity.pin.key.decrypt(encrypted, random);
        // A PIN under another centre's certificate is no PIN, and must cost the cardholder no try.
        let pin = block.and_then(|block| pin_of_block(&block, Some(card.pan)));
        let pin = pin.ok_or(CentreError::WrongPinCertificate)?;

        self.add_unlisted(&mut data)?;
        Ok(Request::new(card, id, data, Some(pin)))
    }

    fn add_unlisted(&mut self, data: &mut Objects) -> Result<()> {
        let mut missing = Vec::from(UNLISTED);
        missing.retain(|&(tag, _)| data.get(tag).is_none());
        if missing.is_empty() {
            return Ok(());
        }
        let all = self.dol_values(&missing)?;
        for &(tag, assumed) in &missing {
            // A terminal may refuse a whole list for the one object that it lacks.
            let told = match &all {
                Some(all) => all.clone(),
                None => self.dol_values(&[(tag, assumed)])?.unwrap_or_default(),
            };
            data.set(tag, told.get(tag).unwrap_or(assumed));
        }
        Ok(())
    }

    /// GET DOL VALUE, for objects as long as these. `None` if the terminal does not give them.
    fn dol_values(&mut self, wanted: &[(Tag, &[u8])]) -> Result<Option<Objects>> {
        let entries = wanted.iter().flat_map(|(tag, like)| tag.bytes().chain([like.len() as u8]));
        let answer = self.call_if_offered(Instruction::DolValue, &Vec::from_iter(entries))?;
        Ok(answer.and_then(|answer| Objects::parse(&answer).ok()))
    }
}
