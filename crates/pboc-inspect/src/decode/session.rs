//! What one card has shown since its last reset.

use pboc_core::Command;
use pboc_core::dol::Dol;
use pboc_core::tlv::{self, Tag};
use pboc_core::wire::Wire;
use pboc_proto::bank::cda::DynamicData;
use pboc_proto::bank::{self, Generated, Objects, tags};
use pboc_proto::base::{FileRef, Instruction as Base, Selection};
use pboc_proto::purse::{self, IssuerData};
use pboc_proto::secure::Challenge;
use pboc_proto::{FileId, Serial, Sfi, TerminalId, ecard, fci, psam};

use super::card::CardFacts;
use super::instructions::Instruction;
use crate::Scheme;

/// Far more than a card holds. It bounds what a hostile log can make us keep.
const MAX_OBJECTS: usize = 256;

#[derive(Default)]
pub(crate) struct Session {
    pub(crate) scheme: Scheme,
    pub(crate) serial: Option<Serial>,
    pub(crate) card: CardFacts,
    /// A PSAM's.
    pub(crate) terminal: Option<TerminalId>,
    /// Good for the next command only.
    pub(crate) challenge: Option<Challenge>,
    /// What a bank card and its terminal have told each other.
    pub(crate) objects: Objects,
    /// How many GENERATE AC commands the transaction has had.
    generated: usize,
    file: Option<Sfi>,
    /// The command that answered 61xx, and the part of its answer that has come.
    pub(super) waiting: Option<(Instruction, Command, Vec<u8>)>,
}

impl Session {
    pub(super) fn sfi(&self, file: FileRef) -> Option<Sfi> {
        match file {
            FileRef::Current => self.file,
            FileRef::Short(sfi) => Some(sfi),
        }
    }

    /// The data object list that a bank command answers, and the values in its data.
    pub(super) fn listed<'a>(
        &self,
        instruction: bank::Instruction,
        data: &'a [u8],
    ) -> Option<(&[u8], &'a [u8])> {
        let (list, values) = match instruction {
            bank::Instruction::GetProcessingOptions => {
                (tags::PDOL, tlv::find(data, tags::COMMAND_TEMPLATE).ok()??)
            }
            bank::Instruction::GenerateAc(_) | bank::Instruction::GenerateSignedAc(_) => {
                (if self.generated == 0 { tags::CDOL1 } else { tags::CDOL2 }, data)
            }
            bank::Instruction::InternalAuthenticate => (tags::DDOL, data),
            _ => return None,
        };
        Some((self.objects.get(list)?, values))
    }

    /// Takes note of a command that the card did not refuse.
    pub(super) fn learn(&mut self, instruction: Instruction, command: &Command, answer: &[u8]) {
        match instruction {
            Instruction::Base(Base::Select(how)) => self.select(how, &command.data, answer),
            Instruction::Base(Base::ReadBinary(at)) => {
                self.file = self.sfi(at.file());
                if let Some(sfi) = self.file {
                    self.card.note_file(sfi, at.offset(), answer);
                }
                match self.file.filter(|_| at.offset() == 0) {
                    Some(purse::ISSUER_FILE) => self.note_issuer_data(answer),
                    Some(psam::TERMINAL_FILE) => self.terminal = TerminalId::from_wire(answer),
                    _ => {}
                }
            }
            Instruction::Base(Base::ReadRecord(file, _)) => {
                self.file = self.sfi(file);
                if answer.first() == Some(&0x70) {
                    self.note_objects(answer);
                }
            }
            Instruction::Bank(instruction) => self.learn_bank(instruction, command, answer),
            _ => {}
        }
    }

    fn select(&mut self, how: Selection, data: &[u8], fci: &[u8]) {
        let find = |tag| tlv::find(fci, tag).ok().flatten();
        let name = find(fci::DF_NAME).or((how != Selection::ById).then_some(data));
        // An elementary file's identifier begins with 00, and selecting it keeps the DF.
        if let (None, Some(file @ FileId([0x00, _]))) = (name, FileId::from_wire(data)) {
            self.file = Some(file.sfi());
            return;
        }
        let scheme = match Scheme::of_name(name.unwrap_or_default()) {
            Scheme::Unknown if find(tags::PDOL).is_some() => Scheme::Bank,
            scheme => scheme,
        };
        let mut card = std::mem::take(&mut self.card);
        card.enter(name, if how == Selection::ById { FileId::from_wire(data) } else { None });
        card.note_file(purse::ISSUER_FILE, 0, find(fci::ISSUER_DATA).unwrap_or_default());
        *self =
            Self { scheme, card, serial: self.serial, terminal: self.terminal, ..Self::default() };
        self.note_issuer_data(find(fci::ISSUER_DATA).unwrap_or_default());
        self.note_objects(fci);
    }

    fn note_issuer_data(&mut self, mut file: &[u8]) {
        if let Some(data) = IssuerData::take(&mut file) {
            let data = if self.scheme == Scheme::Ecard { ecard::issuer_data(data) } else { data };
            self.serial = Some(data.serial);
        }
    }

    fn note_objects(&mut self, bytes: &[u8]) {
        self.add(&Objects::parse(bytes).unwrap_or_default());
    }

    fn add(&mut self, objects: &Objects) {
        if self.objects.iter().count() < MAX_OBJECTS {
            self.objects.update(objects);
        }
    }

    fn learn_bank(&mut self, instruction: bank::Instruction, command: &Command, answer: &[u8]) {
        let given = self
            .listed(instruction, &command.data)
            .and_then(|(list, values)| Objects::from_dol(&Dol::parse(list).ok()?, values));
        match instruction {
            bank::Instruction::GetProcessingOptions => {
                (self.scheme, self.generated) = (Scheme::Bank, 0);
                self.objects.set(tags::CRYPTOGRAM, []);
                // qPBOC has no terminal verification results, and its cryptogram covers zeros.
                self.objects.set(tags::TVR, [0; 5]);
                self.note_objects(answer);
                let format_1 = tlv::find(answer, Tag(0x80)).ok().flatten();
                format_1.and_then(|both| both.get(..2)).into_iter().for_each(|aip| {
                    self.objects.set(tags::AIP, aip);
                });
            }
            bank::Instruction::GenerateAc(_) | bank::Instruction::GenerateSignedAc(_) => {
                self.generated += 1;
                self.objects.set(tags::CRYPTOGRAM, []);
                self.objects.set(tags::DYNAMIC_SIGNATURE, []);
                self.add(&generated_objects(answer));
            }
            bank::Instruction::GetData(_) => return self.note_objects(answer),
            _ => return,
        }
        self.add(&given.unwrap_or_default());
    }
}

/// The objects of an answer to GENERATE AC. Under CDA the cryptogram is inside tag 9F4B, where SM2
/// leaves it in clear and RSA does not.
fn generated_objects(answer: &[u8]) -> Objects {
    if let Some(plain) = Generated::parse(answer) {
        return plain.objects();
    }
    let mut objects = Objects::parse(answer).unwrap_or_default();
    if let Some(signed) = objects.get(tags::DYNAMIC_SIGNATURE).and_then(DynamicData::in_clear) {
        objects.set(tags::CRYPTOGRAM, signed.cryptogram.0);
    }
    objects.only(&[tags::CID, tags::ATC, tags::IAD, tags::CRYPTOGRAM, tags::DYNAMIC_SIGNATURE])
}
