//! The reader protocols that carry APDUs: Q/CUP 019 frames and CCID messages.

use pboc_core::{Explain, Lang, say};
use pboc_iterm::ccid::{self, Next};
use pboc_reader::{Answer, Command, Identity, Slot, SlotKind, frame};

use crate::decode::iso8583;
use crate::{Field, Party};

/// What a wrapped message holds.
pub(super) enum Content {
    Apdu(Party),
    PowerOn(Party),
    /// A command for the reader itself, with its name.
    Own(String),
    /// An answer, with the reader's status and whether that is success.
    Answer(String, bool),
    /// The reader asks for more time.
    Wait,
}

pub(super) struct Wrapped {
    pub(super) content: Content,
    /// The APDU, or else the parameters or the answer's data.
    pub(super) payload: Vec<u8>,
    pub(super) fields: Vec<Field>,
}

/// A frame or a host message, which carries its own proof of being one.
pub(super) fn is_self_contained(bytes: &[u8]) -> bool {
    frame::decode(bytes).is_ok_and(|(_, rest)| rest.is_empty() || rest[0] == 0x02)
        || ccid_message(bytes).is_some()
        || iso8583::Message::find(bytes).is_some_and(|message| message.is_whole())
}

/// The messages in the bytes, or why they are a damaged frame. Empty if they are no frame at all.
pub(super) fn unwrap(mut bytes: &[u8], lang: Lang) -> Result<Vec<Wrapped>, String> {
    if let Some(message) = ccid_message(bytes) {
        return Ok(vec![of_ccid(message, lang)]);
    }
    let mut messages = Vec::new();
    while let [0x02, 0x00 | 0x01, ..] = bytes {
        match frame::decode(bytes) {
            Ok((data, rest)) => {
                messages.push(of_frame(data, lang));
                bytes = rest;
            }
            Err(error) if bytes.ends_with(&[0x03]) || !messages.is_empty() => {
                return Err(error.explain(lang));
            }
            Err(_) => break,
        }
    }
    Ok(messages)
}

fn of_frame(data: &[u8], lang: Lang) -> Wrapped {
    let (code, parameters) = data.split_at(2);
    let Ok(command) = Command::parse(data) else { return of_answer(data, lang) };
    let party = |slot: Slot| if slot.kind() == SlotKind::Sam { Party::Psam } else { Party::Card };
    let mut fields =
        vec![Field::new(lang.pick("reader command", "读写器命令"), code, command.name(lang))];
    let (content, payload) = match command {
        Command::Apdu(slot, apdu) => (Content::Apdu(party(slot)), apdu),
        Command::PowerOn(_, slot) => (Content::PowerOn(party(slot)), parameters),
        Command::Activate(_) => (Content::PowerOn(Party::Card), parameters),
        _ => (Content::Own(command.name(lang).into()), parameters),
    };
    fields.extend(parameter_fields(command, lang));
    Wrapped { content, payload: payload.into(), fields }
}

fn parameter_fields(command: Command<'_>, lang: Lang) -> Vec<Field> {
    let named = |en, zh, value: String| Field::new(lang.pick(en, zh), &[], value);
    let slot = |slot: Slot| Field::new(lang.pick("slot", "卡座号"), &[slot.number()], "");
    let light = |on| if on { say!(lang, "on", "亮") } else { say!(lang, "off", "灭") };
    match command {
        Command::Apdu(at, _) | Command::CardState(at) | Command::PowerOff(at) => vec![slot(at)],
        Command::PowerOn(delay, at) => {
            vec![named("wait", "等待时间", delay.0.to_string()), slot(at)]
        }
        Command::Activate(delay) | Command::Halt(delay) => {
            vec![named("wait", "等待时间", delay.0.to_string())]
        }
        Command::SetBaud(baud) => {
            vec![named("baud rate", "波特率", baud.bits_per_second().to_string())]
        }
        Command::Beep(beep) => vec![
            named("milliseconds", "鸣叫毫秒数", beep.millis.to_string()),
            named("times", "鸣叫次数", beep.times.to_string()),
        ],
        Command::SetLeds(leds) => {
            vec![named("green", "绿灯", light(leds.green)), named("red", "红灯", light(leds.red))]
        }
        Command::Display(message) => vec![
            Field::new(lang.pick("notice", "显示标志"), &[message.notice as u8], ""),
            named("amount", "交易金额", message.purchase.to_string()),
            named("balance", "余额", message.balance.to_string()),
        ],
        _ => Vec::new(),
    }
}

fn of_answer(data: &[u8], lang: Lang) -> Wrapped {
    let Answer { status, data: payload } =
        Answer::parse(data).unwrap_or(pboc_reader::Status::UNSUPPORTED.into());
    // A malformed command may hold a PIN, and no status looks like a command's code.
    if matches!(data[0], 0x31 | 0x32) {
        let why = Command::parse(data).err().map(|error| error.explain(lang)).unwrap_or_default();
        return Wrapped { content: Content::Own(why), payload: Vec::new(), fields: Vec::new() };
    }
    let meaning = status.explain(lang);
    let fields = vec![Field::new(
        lang.pick("reader status", "读写器状态"),
        &data[..2],
        status.meaning(lang).unwrap_or_default(),
    )];
    Wrapped {
        content: Content::Answer(meaning, status == pboc_reader::Status::OK),
        payload,
        fields,
    }
}

/// The bulk messages of USB CCID 1.1, 6.1 and 6.2.
const CCID_NAMES: &[(u8, &str)] = &[
    (0x61, "PC_to_RDR_SetParameters"),
    (0x62, "PC_to_RDR_IccPowerOn"),
    (0x63, "PC_to_RDR_IccPowerOff"),
    (0x65, "PC_to_RDR_GetSlotStatus"),
    (0x6B, "PC_to_RDR_Escape"),
    (0x6C, "PC_to_RDR_GetParameters"),
    (0x6D, "PC_to_RDR_ResetParameters"),
    (0x6F, "PC_to_RDR_XfrBlock"),
    (0x72, "PC_to_RDR_Abort"),
    (0x80, "RDR_to_PC_DataBlock"),
    (0x81, "RDR_to_PC_SlotStatus"),
    (0x82, "RDR_to_PC_Parameters"),
    (0x83, "RDR_to_PC_Escape"),
];

fn ccid_name(kind: u8) -> Option<&'static str> {
    CCID_NAMES.iter().find(|row| row.0 == kind).map(|row| row.1)
}

/// Exactly one message, bare or in a serial frame.
fn ccid_message(bytes: &[u8]) -> Option<ccid::Message> {
    let bare = bytes.strip_prefix(&[0x03, 0x06]).unwrap_or(bytes);
    ccid_name(*bare.first()?)?;
    let Next::Whole(message) = ccid::Message::take(&mut bare.to_vec()) else { return None };
    (message.encode() == bytes || message.framed() == bytes).then_some(message)
}

fn of_ccid(message: ccid::Message, lang: Lang) -> Wrapped {
    let (name, [status, error, _]) =
        (ccid_name(message.kind).unwrap_or_default(), message.parameters);
    let mut fields = vec![
        Field::new(lang.pick("CCID message", "CCID 消息"), &[message.kind], name),
        Field::new(lang.pick("slot", "卡座号"), &[message.slot], ""),
        Field::new(lang.pick("sequence number", "序号"), &[message.sequence], ""),
    ];
    let content = match message.kind {
        0x6F => Content::Apdu(Party::Card),
        0x62 => Content::PowerOn(Party::Card),
        ..0x80 => Content::Own(name.into()),
        _ if message.is_time_extension() => Content::Wait,
        _ => {
            let card = match status & 0x03 {
                0 => lang.pick("a card has power", "卡片已上电"),
                1 => lang.pick("a card is there, without power", "有卡，未上电"),
                _ => lang.pick("no card", "无卡"),
            };
            fields.push(Field::new(lang.pick("slot status", "卡座状态"), &[status], card));
            let failure =
                say!(lang, "the reader failed with error {error:02X}", "读写器报错 {error:02X}");
            Content::Answer(failure, !message.has_failed())
        }
    };
    Wrapped { content, payload: message.data, fields }
}

/// The ATR in the answer to a power-on or an activation, and what else the answer says.
pub(super) fn atr_of(payload: &[u8], lang: Lang) -> (Vec<u8>, Option<Field>) {
    match (Identity::parse(payload), payload) {
        (Some(card), _) => (card.atr, Some(Field::new("UID", &card.uid, ""))),
        (None, [protocol @ (0 | 1), atr @ ..]) => (
            atr.into(),
            Some(Field::new(lang.pick("protocol", "协议"), &[*protocol], format!("T={protocol}"))),
        ),
        (None, atr) => (atr.into(), None),
    }
}
