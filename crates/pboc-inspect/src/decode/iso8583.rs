//! UnionPay's ISO 8583, from a POS terminal (BCD) or on the switch interface (ASCII).
//!
//! Unlike a host, this reads messages with their head or their MAC cut off, reads acquirers'
//! variants, and shows a damaged message as far as it goes.

use pboc_core::{Amount, Lang, bcd, say, text};
use pboc_proto::TransactionType;
use pboc_proto::bank::{self, CardNumber, ResponseCode};

use super::objects;
use crate::Field;
use crate::exchange::{hex, pick};

/// A variable field begins with this many digits of length.
#[derive(Clone, Copy)]
enum Coding {
    Digits(usize),
    Bytes(usize),
    SomeDigits(usize),
    SomeBytes(usize),
}
use Coding::{Bytes, Digits, SomeBytes, SomeDigits};

const FIELDS: &[(u8, Coding, &str, &str)] = &[
    (2, SomeDigits(2), "primary account number", "主账号"),
    (3, Digits(6), "processing code", "交易处理码"),
    (4, Digits(12), "amount", "交易金额"),
    (5, Digits(12), "settlement amount", "清算金额"),
    (6, Digits(12), "billing amount", "持卡人扣账金额"),
    (7, Digits(10), "transmission time", "交易传输时间"),
    (9, Digits(8), "settlement conversion rate", "清算汇率"),
    (10, Digits(8), "billing conversion rate", "持卡人扣账汇率"),
    (11, Digits(6), "trace number", "系统跟踪号"),
    (12, Digits(6), "local time", "受卡方所在地时间"),
    (13, Digits(4), "local date", "受卡方所在地日期"),
    (14, Digits(4), "expiry date", "卡有效期"),
    (15, Digits(4), "settlement date", "清算日期"),
    (16, Digits(4), "conversion date", "兑换日期"),
    (18, Digits(4), "merchant type", "商户类型"),
    (19, Digits(3), "merchant's country", "商户国家代码"),
    (22, Digits(3), "entry mode", "服务点输入方式码"),
    (23, Digits(3), "card sequence number", "卡序列号"),
    (25, Digits(2), "condition code", "服务点条件码"),
    (26, Digits(2), "PIN capture code", "服务点 PIN 获取码"),
    (28, Bytes(9), "fee", "交易费"),
    (32, SomeDigits(2), "acquirer", "受理机构标识码"),
    (33, SomeDigits(2), "forwarder", "发送机构标识码"),
    (35, SomeDigits(2), "track 2", "二磁道数据"),
    (36, SomeDigits(3), "track 3", "三磁道数据"),
    (37, Bytes(12), "retrieval reference number", "检索参考号"),
    (38, Bytes(6), "authorisation code", "授权标识应答码"),
    (39, Bytes(2), "response code", "应答码"),
    (41, Bytes(8), "terminal", "受卡机终端标识码"),
    (42, Bytes(15), "merchant", "受卡方标识码"),
    (43, Bytes(40), "merchant's name and place", "受卡方名称地址"),
    (44, SomeBytes(2), "additional response data", "附加响应数据"),
    (46, SomeBytes(3), "private data", "自定义域"),
    (47, SomeBytes(3), "private data", "自定义域"),
    (48, SomeDigits(3), "additional private data", "附加私有数据"),
    (49, Bytes(3), "currency", "交易货币代码"),
    (50, Bytes(3), "settlement currency", "清算货币代码"),
    (51, Bytes(3), "billing currency", "持卡人扣账货币代码"),
    (52, Bytes(8), "PIN block", "个人标识码数据"),
    (53, Digits(16), "security control", "安全控制信息"),
    (54, SomeBytes(3), "balances", "附加金额"),
    (55, SomeBytes(3), "chip data", "IC 卡数据域"),
    (56, SomeBytes(3), "private data", "自定义域"),
    (57, SomeBytes(3), "private data", "自定义域"),
    (58, SomeBytes(3), "purse data", "电子钱包交易信息"),
    (59, SomeBytes(3), "private data", "自定义域"),
    (60, SomeDigits(3), "type, batch and network code", "交易类型、批次号和网络管理码"),
    (61, SomeDigits(3), "original message", "原始信息域"),
    (62, SomeBytes(3), "private data", "自定义域"),
    (63, SomeBytes(3), "private data", "自定义域"),
    (64, Bytes(8), "MAC", "报文鉴别码"),
    (70, Digits(3), "network management code", "网络管理信息码"),
    (90, Digits(42), "original data", "原始数据元"),
    (96, Bytes(8), "message security code", "报文安全码"),
    (100, SomeDigits(2), "receiver", "接收机构标识码"),
    (102, SomeBytes(2), "account 1", "账户标识 1"),
    (103, SomeBytes(2), "account 2", "账户标识 2"),
    (121, SomeBytes(3), "reserved for the switch", "交换中心保留"),
    (122, SomeBytes(3), "reserved for the acquirer", "受理方保留"),
    (123, SomeBytes(3), "reserved for the issuer", "发卡方保留"),
    (128, Bytes(8), "MAC", "报文鉴别码"),
];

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
        let mut length = |digits: usize| match rest {
            // Three digits in BCD begin with 0, so a 3 means ASCII whatever the dialect.
            [first, ..] if is_ascii || (digits == 3 && first >> 4 == 3) => {
                str::from_utf8(rest.split_off(..digits)?).ok()?.parse().ok()
            }
            _ => usize::try_from(bcd::decode(rest.split_off(..digits.div_ceil(2))?)?).ok(),
        };
        let (count, is_digits) = match FIELDS.iter().find(|row| row.0 == number)?.1 {
            Digits(count) => (count, true),
            Bytes(count) => (count, false),
            SomeDigits(digits) => (length(digits)?, number != 48 || self.dialect == Dialect::Pos),
            SomeBytes(digits) => (length(digits)?, false),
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
        let is_sign_in = matches!(self.digits(60)?.get(8..11)?, "001" | "003" | "004");
        self.value(62).filter(|_| self.kind == "0810" && is_sign_in)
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
        fields.extend(
            self.values
                .iter()
                .map(|(number, value, digits)| field(*number, value, digits.as_deref(), lang)),
        );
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
    let row = FIELDS.iter().find(|row| row.0 == number);
    let name = format!("{number} {}", row.map_or("", |row| lang.pick(row.2, row.3)));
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
