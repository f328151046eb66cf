//! The table of fields, for the host that reads messages and the decoder that shows them.

use pboc_core::Lang;

use Coding::{Bytes, Digits, SomeBytes, SomeDigits};
use Prefix::{Ll, Lll};

/// How a field is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    /// This many digits.
    Digits(usize),
    /// This many bytes.
    Bytes(usize),
    /// As many digits as the prefix says.
    SomeDigits(Prefix),
    /// As many bytes as the prefix says.
    SomeBytes(Prefix),
}

/// The length at the start of a variable field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prefix {
    /// Two digits: the standard's LLVAR.
    Ll,
    /// Three digits: the standard's LLLVAR.
    Lll,
}

impl Prefix {
    /// How many digits it has, which is its size in ASCII.
    pub const fn digits(self) -> usize {
        match self {
            Self::Ll => 2,
            Self::Lll => 3,
        }
    }

    /// How many bytes it takes in BCD.
    pub const fn bcd_len(self) -> usize {
        self.digits().div_ceil(2)
    }
}

/// One field of UnionPay's messages.
#[derive(Clone, Copy, Debug)]
pub struct FieldSpec {
    number: u8,
    coding: Coding,
    /// Whether [`Message`](super::Message) takes it. The others are the switch interface's.
    pub(super) is_in_pos_messages: bool,
    en: &'static str,
    zh: &'static str,
}

impl FieldSpec {
    /// The field with this number, on the POS interface or the switch interface.
    pub fn of(number: u8) -> Option<&'static Self> {
        FIELDS.iter().find(|field| field.number == number)
    }

    /// How its length and its value are written.
    pub const fn coding(&self) -> Coding {
        self.coding
    }

    /// What it holds.
    pub fn name(&self, lang: Lang) -> &'static str {
        lang.pick(self.en, self.zh)
    }
}

const fn pos(number: u8, coding: Coding, en: &'static str, zh: &'static str) -> FieldSpec {
    FieldSpec { number, coding, is_in_pos_messages: true, en, zh }
}

const fn switch(number: u8, coding: Coding, en: &'static str, zh: &'static str) -> FieldSpec {
    FieldSpec { number, coding, is_in_pos_messages: false, en, zh }
}

const FIELDS: &[FieldSpec] = &[
    pos(2, SomeDigits(Ll), "primary account number", "主账号"),
    pos(3, Digits(6), "processing code", "交易处理码"),
    pos(4, Digits(12), "amount", "交易金额"),
    pos(5, Digits(12), "settlement amount", "清算金额"),
    pos(6, Digits(12), "billing amount", "持卡人扣账金额"),
    switch(7, Digits(10), "transmission time", "交易传输时间"),
    switch(9, Digits(8), "settlement conversion rate", "清算汇率"),
    pos(10, Digits(8), "billing conversion rate", "持卡人扣账汇率"),
    pos(11, Digits(6), "trace number", "系统跟踪号"),
    pos(12, Digits(6), "local time", "受卡方所在地时间"),
    pos(13, Digits(4), "local date", "受卡方所在地日期"),
    pos(14, Digits(4), "expiry date", "卡有效期"),
    pos(15, Digits(4), "settlement date", "清算日期"),
    switch(16, Digits(4), "conversion date", "兑换日期"),
    switch(18, Digits(4), "merchant type", "商户类型"),
    switch(19, Digits(3), "merchant's country", "商户国家代码"),
    pos(22, Digits(3), "entry mode", "服务点输入方式码"),
    pos(23, Digits(3), "card sequence number", "卡序列号"),
    pos(25, Digits(2), "condition code", "服务点条件码"),
    pos(26, Digits(2), "PIN capture code", "服务点 PIN 获取码"),
    switch(28, Bytes(9), "fee", "交易费"),
    pos(32, SomeDigits(Ll), "acquirer", "受理机构标识码"),
    switch(33, SomeDigits(Ll), "forwarder", "发送机构标识码"),
    pos(35, SomeDigits(Ll), "track 2", "二磁道数据"),
    pos(36, SomeDigits(Lll), "track 3", "三磁道数据"),
    pos(37, Bytes(12), "retrieval reference number", "检索参考号"),
    pos(38, Bytes(6), "authorisation code", "授权标识应答码"),
    pos(39, Bytes(2), "response code", "应答码"),
    pos(41, Bytes(8), "terminal", "受卡机终端标识码"),
    pos(42, Bytes(15), "merchant", "受卡方标识码"),
    switch(43, Bytes(40), "merchant's name and place", "受卡方名称地址"),
    pos(44, SomeBytes(Ll), "additional response data", "附加响应数据"),
    pos(46, SomeBytes(Lll), "private data", "自定义域"),
    pos(47, SomeBytes(Lll), "private data", "自定义域"),
    pos(48, SomeDigits(Lll), "additional private data", "附加私有数据"),
    pos(49, Bytes(3), "currency", "交易货币代码"),
    switch(50, Bytes(3), "settlement currency", "清算货币代码"),
    pos(51, Bytes(3), "billing currency", "持卡人扣账货币代码"),
    pos(52, Bytes(8), "PIN block", "个人标识码数据"),
    pos(53, Digits(16), "security control", "安全控制信息"),
    pos(54, SomeBytes(Lll), "balances", "附加金额"),
    pos(55, SomeBytes(Lll), "chip data", "IC 卡数据域"),
    pos(56, SomeBytes(Lll), "private data", "自定义域"),
    pos(57, SomeBytes(Lll), "private data", "自定义域"),
    pos(58, SomeBytes(Lll), "purse data", "电子钱包交易信息"),
    pos(59, SomeBytes(Lll), "private data", "自定义域"),
    pos(60, SomeDigits(Lll), "type, batch and network code", "交易类型、批次号和网络管理码"),
    pos(61, SomeDigits(Lll), "original message", "原始信息域"),
    pos(62, SomeBytes(Lll), "private data", "自定义域"),
    pos(63, SomeBytes(Lll), "private data", "自定义域"),
    pos(64, Bytes(8), "MAC", "报文鉴别码"),
    switch(70, Digits(3), "network management code", "网络管理信息码"),
    switch(90, Digits(42), "original data", "原始数据元"),
    switch(96, Bytes(8), "message security code", "报文安全码"),
    switch(100, SomeDigits(Ll), "receiver", "接收机构标识码"),
    switch(102, SomeBytes(Ll), "account 1", "账户标识 1"),
    switch(103, SomeBytes(Ll), "account 2", "账户标识 2"),
    switch(121, SomeBytes(Lll), "reserved for the switch", "交换中心保留"),
    switch(122, SomeBytes(Lll), "reserved for the acquirer", "受理方保留"),
    switch(123, SomeBytes(Lll), "reserved for the issuer", "发卡方保留"),
    switch(128, Bytes(8), "MAC", "报文鉴别码"),
];
