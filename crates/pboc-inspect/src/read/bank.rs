//! A bank card. GET PROCESSING OPTIONS would move its counter, so its records are found by trying.

use pboc_core::dol::Dol;
use pboc_core::tlv::Tag;
use pboc_core::wire::Wire;
use pboc_core::{Date, DateTime, Total, text};
use pboc_proto::bank::{Instruction, Objects, amount_of, tags};
use pboc_proto::{Sfi, TransactionType};
use pboc_terminal::{Fault, Selected};

use super::{Application, LogEntry, Reader, offered};
use crate::exchange::pick;
use crate::scheme::bank_transaction_name;

const ASKED: [Tag; 6] = [
    tags::CASH_BALANCE,
    tags::CASH_CEILING,
    tags::ATC,
    tags::PIN_TRIES,
    tags::LOG_FORMAT,
    tags::LOAD_LOG_FORMAT,
];
/// A load log's record begins with P1 and P2 of its PUT DATA, and the old and the new value.
const LOAD_HEAD: usize = 14;

impl Reader<'_> {
    pub(super) fn read_bank(
        &mut self,
        selected: &Selected,
        application: &mut Application,
    ) -> Result<(), Fault> {
        let mut objects = Objects::parse(&selected.fci).unwrap_or_default();
        for sfi in (1..=10).map(Sfi) {
            for record in self.records(sfi)? {
                let _ = objects.absorb(&record);
            }
        }
        for tag in ASKED {
            let answer = offered(self.channel().call(&Instruction::GetData(tag).with([])))?;
            let _ = objects.absorb(&answer.unwrap_or_default());
        }
        application.number = objects.card_number().ok().map(|number| number.pan.to_string());
        let holder = objects.get(tags::HOLDER).or(objects.get(tags::LONG_HOLDER));
        application.holder =
            holder.map(text::from_gbk).filter(|name| !name.trim_matches([' ', '/']).is_empty());
        (application.start, application.expiry) =
            (date(&objects, tags::EFFECTIVE), date(&objects, tags::EXPIRY));
        application.balance = objects.amount(tags::CASH_BALANCE).ok().map(Total::from);
        application.ceiling = objects.amount(tags::CASH_CEILING).ok();
        (application.atc, application.pin_tries) =
            (objects.read(tags::ATC).ok(), objects.read(tags::PIN_TRIES).ok());
        self.read_log(&objects, (tags::LOG_ENTRY, tags::LOG_FORMAT, 0), application)?;
        self.read_log(
            &objects,
            (tags::LOAD_LOG_ENTRY, tags::LOAD_LOG_FORMAT, LOAD_HEAD),
            application,
        )?;
        application.log.sort_by_key(|entry| std::cmp::Reverse(entry.counter));
        Ok(())
    }

    fn read_log(
        &mut self,
        card: &Objects,
        (entry, format, head): (Tag, Tag, usize),
        application: &mut Application,
    ) -> Result<(), Fault> {
        let (Some(&[sfi @ 1..=30, _]), Some(Ok(format))) =
            (card.get(entry), card.get(format).map(Dol::parse))
        else {
            return Ok(());
        };
        for record in self.records(Sfi(sfi))? {
            let Some(entry) = self.log_entry(&record, &format, head) else { continue };
            // A load may be in both logs, and the load log has what really reached the card.
            application.log.retain(|known| {
                head == 0 || entry.counter.is_none() || known.counter != entry.counter
            });
            application.log.push(entry);
        }
        Ok(())
    }

    fn log_entry(&self, record: &[u8], format: &Dol, head: usize) -> Option<LogEntry> {
        let (head, values) = record.split_at_checked(head)?;
        let objects = Objects::from_dol(format, values)?;
        let (kind, amount) = match head.get(2..).map(|values| values.split_at(6)) {
            Some((old, new)) => {
                (TransactionType(0x60), amount_of(new)?.checked_sub(amount_of(old)?)?)
            }
            None => {
                (objects.read(tags::TYPE).unwrap_or_default(), objects.amount(tags::AMOUNT).ok()?)
            }
        };
        let time = objects.get(tags::TIME).unwrap_or(&[0; 3]);
        Some(LogEntry {
            counter: objects.read(tags::ATC).ok(),
            kind,
            name: pick(self.inspector.lang, bank_transaction_name(kind)),
            amount,
            unit: Default::default(),
            at: date(&objects, tags::DATE)
                .and_then(|date| DateTime::from_wire(&[&date.0, time].concat())),
            terminal: text::from_gbk(objects.get(tags::MERCHANT).unwrap_or_default()),
            sub_application: None,
        })
    }
}

/// Years from 50 are of the last century (EMV Book 4, 6.7.3).
fn date(objects: &Objects, tag: Tag) -> Option<Date> {
    let [year, month, day] = objects.read(tag).ok()?;
    Some(Date([if year < 0x50 { 0x20 } else { 0x19 }, year, month, day]))
        .filter(|date| date.is_valid())
}
