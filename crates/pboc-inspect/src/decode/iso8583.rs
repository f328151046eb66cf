//! UnionPay's ISO 8583, from a POS terminal (BCD) or on the switch interface (ASCII).
//!
//! Unlike a host, this reads messages with their head or their MAC cut off, reads acquirers'
//! variants, and shows a damaged message as far as it goes.

use pboc_core::{Amount, Lang, bcd, say, text};
use pboc_proto::TransactionType;
use pboc_proto::bank::iso8583::{Coding, FieldSpec, Prefix};
use pboc_proto::bank::pos::{Details, KeyScheme, Kind};
use pboc_proto::bank::{self, CardNumber, ResponseCode};

use super::objects;
use super::pos::Purpose;
use crate::Field;
use crate::exchange::{hex, pick};

#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Pos,
    /// As some acquirers have it: field 48 counts bytes.
    PosVariant,
    Switch,
}

/// The parts that may come before the message type, with their lengths.
type Head = &'static [(usize, &'static str, &'static str)];
const LENGTH: (usize, &str, &str) = (2, "length", "报文长度");
const TPDU: (usize, &str, &str) = (5, "TPDU", "TPDU");
const HEADER: (usize, &str, &str) = (6, "header", "报文头");
const SWITCH_HEADER: (usize, &str, &str) = (46, "header", "报文头");
const POS_HEADS: &[Head] =
    &[&[LENGTH, TPDU, HEADER], &[TPDU, HEADER], &[], &[LENGTH, TPDU], &[TPDU], &[LENGTH]];
const SWITCH_HEADS: &[Head] = &[&[(4, "length", "报文长度"), SWITCH_HEADER], &[SWITCH_HEADER], &[]];

pub(crate) struct Message<'a> {
    bytes: &'a [u8],
    dialect: Dialect,
    head: Head,
    kind: String,
    bitmap: &'a [u8],
    /// Each field's number, its bytes, and its digits if it has digits.
    values: Vec<(u8, &'a [u8], Option<String>)>,
    /// The field at which reading stopped.
    stopped_at: Option<u8>,
    rest: &'a [u8],
}

impl<'a> Message<'a> {
    /// The reading that goes furthest. A damaged message must show several good fields.
    pub(crate) fn find(bytes: &'a [u8]) -> Option<Self> {
        let dialects = [
            (Dialect::Pos, POS_HEADS),
            (Dialect::PosVariant, POS_HEADS),
            (Dialect::Switch, SWITCH_HEADS),
        ];
        let readings = dialects.into_iter().flat_map(|(dialect, heads)| {
            heads.iter().filter_map(move |head| Self::read(bytes, dialect, head))
        });
        readings
            .filter(|message| message.values.len() >= if message.is_whole() { 3 } else { 5 })
            .min_by_key(|message| (!message.is_whole(), message.rest.len()))
    }

    /// Logs often show a message before its MAC is added.
    pub(crate) fn is_whole(&self) -> bool {
        self.rest.is_empty() && matches!(self.stopped_at, None | Some(64 | 128))
    }

    fn read(bytes: &'a [u8], dialect: Dialect, head: Head) -> Option<Self> {
        let mut rest = bytes.get(head.iter().map(|part| part.0).sum::<usize>()..)?;
        let kind = match (dialect, rest) {
            (Dialect::Switch, [b'0', b'1'..=b'8', b'0'..=b'3', b'0'..=b'2', ..]) => {
                text::from_gbk(rest.split_off(..4)?)
            }
            (Dialect::Switch, _) => return None,
            (_, [1..=8, 0x00 | 0x10 | 0x20 | 0x30, ..]) => hex(rest.split_off(..2)?),
            _ => return None,
        };
        let bitmap = rest.split_off(..if rest.first()? & 0x80 == 0 { 8 } else { 16 })?;
        let mut message =
            Self { bytes, dialect, head, kind, bitmap, values: Vec::new(), stopped_at: None, rest };
        let is_set = |bit: &usize| bitmap[bit / 8] & (0x80 >> (bit % 8)) != 0;
        let mut numbers = (1..8 * bitmap.len()).filter(is_set).map(|bit| bit as u8 + 1);
        message.stopped_at = numbers.find(|&number| message.take(number).is_none());
        Some(message)
    }

    fn take(&mut self, number: u8) -> Option<()> {
        let (mut rest, is_ascii) = (self.rest, self.dialect == Dialect::Switch);
        let mut length = |prefix: Prefix| match rest {
            // Three digits in BCD begin with 0, so a 3 means ASCII whatever the dialect.
            [first, ..] if is_ascii || (prefix == Prefix::Lll && first >> 4 == 3) => {
                str::from_utf8(rest.split_off(..prefix.digits())?).ok()?.parse().ok()
            }
            _ => usize::try_from(bcd::decode(rest.split_off(..prefix.bcd_len())?)?).ok(),
        };
        let (count, is_digits) = match FieldSpec::of(number)?.coding() {
            Coding::Digits(count) => (count, true),
            Coding::Bytes(count) => (count, false),
            Coding::SomeDigits(prefix) => {
                (length(prefix)?, number != 48 || self.dialect == Dialect::Pos)
            }
            Coding::SomeBytes(prefix) => (length(prefix)?, false),
        };
        let value =
            rest.split_off(..if is_digits && !is_ascii { count.div_ceil(2) } else { count })?;
        let digits = is_digits.then(|| match hex(value) {
            _ if is_ascii => text::from_gbk(value),
            // Field 23 has its filler first, though some acquirers put it last like the others.
            digits if number == 23 && value[0] == 0 && value[1] & 0x0F != 0 => digits[1..].into(),
            digits => digits[..count].into(),
        });
        self.values.push((number, value, digits));
        self.rest = rest;
        Some(())
    }

    pub(super) fn name(&self, lang: Lang) -> String {
        let class = match &self.kind[1..2] {
            "1" => ("authorisation", "授权"),
            "2" => ("financial", "金融"),
            "3" => ("batch upload", "批上送"),
            "4" => ("reversal", "冲正"),
            "5" => ("settlement", "结算"),
            "6" => ("script notice", "脚本结果通知"),
            _ => ("network management", "网络管理"),
        };
        let side = if self.is_answer() { ("answer", "应答") } else { ("request", "请求") };
        say!(
            lang,
            "ISO 8583 {}: {} {}",
            "ISO 8583 {}：{}{}",
            self.kind,
            pick(lang, class),
            pick(lang, side)
        )
    }

    pub(crate) fn is_answer(&self) -> bool {
        matches!(&self.kind[2..3], "1" | "3")
    }

    pub(crate) fn is_advice(&self) -> bool {
        matches!(&self.kind[2..3], "2" | "3")
    }

    /// The second digit of the message type.
    pub(crate) fn class(&self) -> u8 {
        self.kind.as_bytes()[1] - b'0'
    }

    fn value(&self, number: u8) -> Option<&[u8]> {
        self.values.iter().find(|value| value.0 == number).map(|value| value.1)
    }

    pub(crate) fn digits(&self, number: u8) -> Option<&str> {
        self.values.iter().find(|value| value.0 == number)?.2.as_deref()
    }

    pub(crate) fn card_number(&self) -> Option<CardNumber> {
        let pan = self.digits(2).or_else(|| self.digits(35)?.split(['D', '=']).next())?;
        Some(CardNumber {
            pan: pan.parse().ok()?,
            psn: self.digits(23).unwrap_or("0").parse().ok()?,
        })
    }

    /// The start of the processing code. FF if there is none.
    pub(crate) fn transaction_type(&self) -> TransactionType {
        let code = self.digits(3).and_then(|digits| u8::from_str_radix(digits.get(..2)?, 16).ok());
        TransactionType(code.unwrap_or(0xFF))
    }

    pub(crate) fn amount(&self) -> Option<Amount> {
        amount_of(self.digits(4)?)
    }

    pub(crate) fn response_code(&self) -> Option<ResponseCode> {
        self.value(39)?.try_into().ok().map(ResponseCode)
    }

    pub(crate) fn terminal(&self) -> &[u8] {
        self.value(41).unwrap_or_default()
    }

    pub(crate) fn chip_data(&self) -> &[u8] {
        self.value(55).unwrap_or_default()
    }

    /// Field 62 of the answer to a sign-in, whose network management code is 001, 003 or 004.
    pub(crate) fn working_keys(&self) -> Option<&[u8]> {
        let is_sign_in = KeyScheme::asked_by(self.details()?.network()?).is_some();
        self.value(62).filter(|_| self.kind == "0810" && is_sign_in)
    }

    /// The switch interface has another layout for field 60.
    fn details(&self) -> Option<Details<'_>> {
        (self.dialect != Dialect::Switch).then(|| Details(self.digits(60).unwrap_or_default()))
    }

    /// The POS transaction that it asks for, answers or reverses.
    pub(crate) fn pos_kind(&self) -> Option<Kind> {
        let message_type = u16::from_str_radix(&self.kind, 16).ok()?;
        Kind::from_fields(message_type, self.digits(3), self.digits(25), self.details()?)
    }

    fn purpose(&self) -> Option<Purpose> {
        let network = self.details()?.network();
        Some(Purpose { kind: self.pos_kind(), network, is_answer: self.is_answer() })
    }

    pub(crate) fn mac(&self) -> Option<&[u8]> {
        self.value(64).or(self.value(128))
    }

    /// What a POS terminal's MAC covers: from the message type to field 63.
    pub(crate) fn covered(&self) -> Option<&[u8]> {
        let start = self.head.iter().map(|part| part.0).sum::<usize>();
        let end = self.bytes.len() - self.rest.len() - self.value(64)?.len();
        self.bytes.get(start..end).filter(|_| self.dialect != Dialect::Switch)
    }

    pub(super) fn fields(&self, lang: Lang) -> Vec<Field> {
        let (mut bytes, mut fields) = (self.bytes, Vec::new());
        for &(length, en, zh) in self.head {
            fields.push(Field::new(
                lang.pick(en, zh),
                bytes.split_off(..length).unwrap_or_default(),
                "",
            ));
        }
        fields.push(Field::new(lang.pick("bitmap", "位图"), self.bitmap, ""));
        let purpose = self.purpose();
        for &(number, value, ref digits) in &self.values {
            let field = field(number, value, digits.as_deref(), lang);
            fields.push(
                match purpose.and_then(|it| it.parts(number, value, digits.as_deref(), lang)) {
                    Some(parts) => field.with(parts),
                    None => field,
                },
            );
        }
        let fault = match self.stopped_at {
            Some(number) => say!(
                lang,
                "field {number} is missing or unreadable",
                "第 {number} 域缺失或无法读取"
            ),
            None if self.rest.is_empty() => return fields,
            None => say!(lang, "bytes follow the last field", "最后一个域之后还有数据"),
        };
        // What could not be read may hold the PIN block.
        fields.push(Field::secret(fault, self.rest));
        fields
    }
}

fn amount_of(digits: &str) -> Option<Amount> {
    bank::amount_of(&bcd::from_digits::<6>(digits)?)
}

fn field(number: u8, value: &[u8], digits: Option<&str>, lang: Lang) -> Field {
    let name = format!("{number} {}", FieldSpec::of(number).map_or("", |spec| spec.name(lang)));
    let readable = match (number, digits) {
        (52, _) => return Field::secret(name, value),
        (55, _) => return Field::new(name, value, "").with(objects::fields(value, lang)),
        (4..=6, _) => digits.and_then(amount_of).map(|amount| amount.to_string()),
        (_, Some(digits)) => Some(digits.into()),
        _ => (number == 43 || value.iter().all(|byte| (0x20..0x7F).contains(byte)))
            .then(|| text::from_gbk(value)),
    };
    Field::new(name, value, readable.unwrap_or_default())
}
