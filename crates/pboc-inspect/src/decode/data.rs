//! The data fields of a command and of its answer.

use pboc_core::tlv::{self, Tag};
use pboc_core::wire::{Part, Wire};
use pboc_core::{Command, Lang, say};
use pboc_proto::bank::tags;
use pboc_proto::base::{self, Selection};
use pboc_proto::{bank, fmcos, psam, purse};

use super::instructions::{Instruction, Shape};
use super::{Session, files, iterm, layouts, objects, parameters};
use crate::{Field, Party};

const OPTIONS: (&[(Tag, usize)], Tag) = (&[(tags::AIP, 2)], tags::AFL);
const GENERATED: (&[(Tag, usize)], Tag) =
    (&[(tags::CID, 1), (tags::ATC, 2), (tags::CRYPTOGRAM, 8)], tags::IAD);
const CHALLENGE: &[Part] = &[Part::of::<[u8; 8]>("random")];

/// What gives the bytes of one exchange their meaning.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub(super) session: &'a Session,
    pub(super) party: Party,
    pub(super) instruction: Instruction,
    pub(super) command: &'a Command,
    pub(super) lang: Lang,
}

impl Setting<'_> {
    /// `shown` is how many bytes of the data come before a PIN or a key, if it holds one.
    pub(super) fn command_fields(&self, shown: Option<usize>) -> Vec<Field> {
        let (Self { instruction, command, lang, .. }, data) = (*self, &self.command.data[..]);
        let mut fields = Vec::from_iter(parameters::field(instruction, command, lang));
        if let Some((description, secret)) = shown.and_then(|shown| data.split_at_checked(shown)) {
            fields.extend(parameters::key_description(description, lang).unwrap_or_default());
            let mut masked = Field::new(lang.pick("PIN or key", "PIN 或密钥"), &[], "");
            masked.raw = "**".repeat(secret.len());
            fields.push(masked);
            return fields;
        }
        let shape = instruction.describe(command.header()).1;
        let has_mac =
            command.is_secured() && !matches!(shape, Shape::Fixed(_)) && self.party != Party::Iterm;
        let (data, mac) =
            data.split_at(if has_mac { data.len().saturating_sub(4) } else { data.len() });
        if !data.is_empty() {
            fields.extend(self.command_data(data).unwrap_or_else(|| self.shaped(shape, data)));
        }
        fields.extend((!mac.is_empty()).then(|| Field::new("MAC", mac, "")));
        fields
    }

    pub(super) fn answer_fields(&self, data: &[u8]) -> Vec<Field> {
        let shape = self.instruction.describe(self.command.header()).2;
        self.answer_data(data).unwrap_or_else(|| self.shaped(shape, data))
    }

    fn shaped(&self, shape: Shape, data: &[u8]) -> Vec<Field> {
        let lang = self.lang;
        let layout = match shape {
            Shape::One(part) => return vec![layouts::single(&part, data, lang)],
            Shape::Tlv => return objects::fields(data, lang),
            Shape::Fixed(layout) => layout,
        };
        let mut fields = layouts::fields(layout, data, lang);
        let (expected, found) = (layout.iter().map(|part| part.len).sum::<usize>(), data.len());
        if expected != found {
            let fault =
                say!(lang, "{found} bytes, not {expected}", "{found} 字节，应为 {expected} 字节");
            fields.push(Field::new(lang.pick("wrong length", "长度错误"), &[], fault));
        }
        fields
    }

    fn command_data(&self, data: &[u8]) -> Option<Vec<Field>> {
        use base::Instruction::{Select, UpdateBinary, UpdateRecord};
        let (session, lang) = (self.session, self.lang);
        let with_factors = |layout, length| {
            let (head, factors) = data.split_at_checked(length)?;
            let factors = factors
                .chunks(8)
                .map(|factor| layouts::single(&layouts::untyped("factor"), factor, lang));
            Some(layouts::fields(layout, head, lang).into_iter().chain(factors).collect())
        };
        match self.instruction {
            Instruction::Base(Select(Selection::ById)) => None,
            Instruction::Base(Select(_)) => Some(vec![parameters::df_name(data, lang)]),
            Instruction::Base(UpdateBinary(at)) => self.binary(at, data),
            Instruction::Base(UpdateRecord(file, _))
            | Instruction::Purse(purse::Instruction::CacheRecord(file, _))
            | Instruction::Fmcos(fmcos::Instruction::AppendRecord(file)) => {
                files::record(session, session.sfi(file), data, lang)
            }
            Instruction::Fmcos(fmcos::Instruction::CreateFile(_)) => {
                parameters::file_spec(data, lang)
            }
            Instruction::Psam(psam::Instruction::InitPurchase) => {
                with_factors(psam::InitPurchase::PARTS, psam::InitPurchase::LEN)
            }
            Instruction::Psam(psam::Instruction::AuthoriseCancel) => {
                with_factors(psam::AuthoriseCancel::PARTS, psam::AuthoriseCancel::LEN)
            }
            Instruction::Psam(psam::Instruction::InitSession(..)) => {
                with_factors(CHALLENGE, <[u8; 8]>::LEN)
            }
            Instruction::Bank(bank::Instruction::ExternalAuthenticate) => {
                objects::issuer_authentication(data, lang)
            }
            Instruction::Bank(bank::Instruction::Script) if self.command.ins == 0xDA => {
                let tag = Tag(u16::from_be_bytes([self.command.p1, self.command.p2]).into());
                Some(objects::fields(&tlv::encode(tag, data), lang))
            }
            Instruction::Iterm(instruction) => iterm::command_fields(instruction, data, lang),
            Instruction::Bank(instruction) => {
                let (list, values) = session.listed(instruction, data)?;
                objects::of_list(list, values, lang)
            }
            _ => None,
        }
    }

    fn answer_data(&self, data: &[u8]) -> Option<Vec<Field>> {
        use bank::Instruction::{
            GenerateAc, GenerateSignedAc, GetProcessingOptions, GetTransactionProve,
        };
        let (session, lang) = (self.session, self.lang);
        match self.instruction {
            Instruction::Base(base::Instruction::ReadBinary(at)) => self.binary(at, data),
            Instruction::Base(base::Instruction::ReadRecord(file, _)) => {
                files::record(session, session.sfi(file), data, lang)
            }
            Instruction::Bank(GetProcessingOptions) => objects::of_format_1(data, OPTIONS, lang),
            Instruction::Bank(GenerateAc(_) | GenerateSignedAc(_) | GetTransactionProve) => {
                objects::of_format_1(data, GENERATED, lang)
            }
            Instruction::Iterm(instruction) => iterm::answer_fields(instruction, data, lang),
            Instruction::Base(base::Instruction::GetResponse) | Instruction::Named(_) => {
                objects::is_tlv(data).then(|| objects::fields(data, lang))
            }
            _ => None,
        }
    }

    fn binary(&self, at: base::Position, data: &[u8]) -> Option<Vec<Field>> {
        let sfi = self.session.sfi(at.file()).filter(|_| at.offset() == 0)?;
        files::binary(self.party, self.session.scheme, sfi, data, self.lang)
    }
}

/// An answer whose command is not known. Format 1 shows by its length which command it answers.
pub(super) fn lone_answer(data: &[u8], lang: Lang) -> Vec<Field> {
    let is_options = data.get(4..).and_then(bank::Afl::parse).is_some();
    objects::of_format_1(data, if is_options { OPTIONS } else { GENERATED }, lang)
        .unwrap_or_else(|| objects::fields(data, lang))
}
