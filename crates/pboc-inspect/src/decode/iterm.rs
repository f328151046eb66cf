//! The internet terminal's handshake and records (JR/T 0025.16, 8.2 and D.3).

use pboc_core::{Lang, Status, say, text};
use pboc_iterm::pki::Certificate;
use pboc_iterm::{Instruction, Place, Suite};

use super::objects;
use crate::Field;
use crate::exchange::{Name, pick};

const RANDOM_LEN: usize = 32;
const HELLO_LEN: usize = RANDOM_LEN + 1;
const RECORD_MAC_LEN: usize = 8;
/// In the first data byte of HASH and VERIFY SERVER CERTIFICATE (Tables D.25 and D.27).
const FIRST_PIECE: u8 = 0x80;
const LAST_PIECE: u8 = 0x40;
const HAS_UNIT: u8 = 0x20;
const HAS_KEY: u8 = 0x10;

const TERMINAL_HELLO: [Name; 2] =
    [("terminal's random number", "终端随机数"), ("terminal's algorithms", "终端算法标识")];
const CENTRE_HELLO: [Name; 2] =
    [("centre's random number", "处理中心随机数"), ("centre's algorithms", "处理中心算法标识")];

/// The status words that mean something else than they do from a card.
pub(super) fn meaning(status: Status, lang: Lang) -> Option<String> {
    let [0x61, count] = status.to_bytes() else { return None };
    // The count stops at FF, however much is left.
    let more = if count == 0xFF { lang.pick(" or more", "或更多") } else { "" };
    Some(say!(
        lang,
        "{count}{more} bytes wait for GET CERT RESPONSE",
        "还有 {count} 字节{more}可用 GET CERT RESPONSE 取回"
    ))
}

/// What P1 and P2 say.
pub(super) fn parameters(instruction: Instruction) -> Option<Name> {
    use Instruction::*;
    Some(match instruction {
        HashServerCertificate { sm } | VerifyServerCertificate { sm } => {
            if sm {
                ("SM2 and SM3", "SM2 和 SM3")
            } else {
                ("RSA", "RSA")
            }
        }
        GetHmac => ("give the terminal's finished message", "取终端的握手完成消息"),
        VerifyHmac => ("check the centre's finished message", "验证处理中心的握手完成消息"),
        MakeSessionKeys => ("make the session keys", "生成会话密钥"),
        Transmit { more: true } => ("more of the record follows", "记录还有后续部分"),
        AddCertificate { place, .. }
        | UpdateCertificate { place, .. }
        | DeleteCertificate(place)
        | ReadCertificate(place)
        | ReadCertificateHash(place) => match place {
            Place::Terminal => ("the terminal's certificate", "终端证书"),
            Place::Root => ("the root certificate", "根证书"),
            Place::SecondRoot => ("the second-level root certificate", "二级根证书"),
            Place::Pin => ("the PIN certificate", "PIN 加密证书"),
            _ => return None,
        },
        _ => return None,
    })
}

pub(super) fn command_fields(
    instruction: Instruction,
    data: &[u8],
    lang: Lang,
) -> Option<Vec<Field>> {
    let whole = |name| Some(vec![named(name, data, lang)]);
    match instruction {
        Instruction::HashServerCertificate { .. } => {
            piece(("channel certificate's body", "渠道证书主体"), data, lang)
        }
        Instruction::VerifyServerCertificate { .. } => {
            piece(("channel certificate's signature", "渠道证书签名"), data, lang)
        }
        Instruction::ClientSign if data.len() == 2 * HELLO_LEN => Some(hellos(data, lang)),
        Instruction::VerifyHmac => {
            whole(("centre's finished message (F1)", "处理中心握手完成消息（F1）"))
        }
        Instruction::Transmit { more } if more || data.len() < RECORD_MAC_LEN => {
            whole(("part of a record", "记录的一部分"))
        }
        Instruction::Transmit { .. } => record(("encrypted command", "命令密文"), data, lang),
        Instruction::AddCertificate { .. }
        | Instruction::UpdateCertificate { .. }
        | Instruction::InstallTerminalCertificate { .. } => {
            whole(("part of a certificate", "证书的一部分"))
        }
        _ => objects::is_tlv(data).then(|| objects::fields(data, lang)),
    }
}

pub(super) fn answer_fields(
    instruction: Instruction,
    data: &[u8],
    lang: Lang,
) -> Option<Vec<Field>> {
    let whole = |name| Some(vec![named(name, data, lang)]);
    match (instruction, data) {
        (Instruction::ClientHello, &[byte, ref random @ ..]) if random.len() == RANDOM_LEN => {
            Some(vec![
                algorithms(TERMINAL_HELLO[1], byte, lang),
                named(TERMINAL_HELLO[0], random, lang),
            ])
        }
        (Instruction::ReadCertificate(_), _) => Some(vec![certificate(data, lang)]),
        (Instruction::ReadCertificateHash(_), _) => whole(("certificate's hash", "证书摘要")),
        (Instruction::ExportMasterKey, _) => {
            whole(("encrypted master key (E1)", "共享主密钥密文（E1）"))
        }
        (Instruction::ClientSign, _) => whole(("terminal's signature (S1)", "终端签名（S1）")),
        (Instruction::GetHmac, _) => {
            whole(("terminal's finished message (F2)", "终端握手完成消息（F2）"))
        }
        // The status word of the command inside follows its record, in clear (D.3.12).
        (Instruction::Transmit { .. }, &[ref sealed @ .., high, low]) => {
            let mut fields = record(("encrypted answer", "应答密文"), sealed, lang)?;
            let status = Status::from_bytes([high, low]);
            let meaning = meaning(status, lang).or_else(|| status.meaning(lang));
            let name = lang.pick("status of the command inside", "内层命令的状态字");
            fields.push(Field::new(name, &[high, low], meaning.unwrap_or_default()));
            Some(fields)
        }
        _ => objects::is_tlv(data).then(|| objects::fields(data, lang)),
    }
}

fn named(name: Name, bytes: &[u8], lang: Lang) -> Field {
    Field::new(pick(lang, name), bytes, "")
}

/// R1 and R2. In 8.2.2 the random number comes first, and some terminals have it last.
fn hellos(data: &[u8], lang: Lang) -> Vec<Field> {
    let is_suite = |byte| [Suite::Rsa, Suite::Rsa1024, Suite::Sm2].iter().any(|&s| s as u8 == byte);
    let suites_at = |index| data.chunks(HELLO_LEN).filter(|hello| is_suite(hello[index])).count();
    let is_algorithm_first = suites_at(0) > suites_at(RANDOM_LEN);
    let fields = |(hello, [random, byte]): (&[u8], [Name; 2])| {
        if is_algorithm_first {
            [algorithms(byte, hello[0], lang), named(random, &hello[1..], lang)]
        } else {
            [named(random, &hello[..RANDOM_LEN], lang), algorithms(byte, hello[RANDOM_LEN], lang)]
        }
    };
    data.chunks(HELLO_LEN).zip([TERMINAL_HELLO, CENTRE_HELLO]).flat_map(fields).collect()
}

/// Table D.23. A terminal may offer several suites.
fn algorithms(name: Name, byte: u8, lang: Lang) -> Field {
    let has = |suite: Suite| byte & suite as u8 == suite as u8;
    let suites = [
        has(Suite::Sm2).then_some("SM2, SM3, SM4"),
        has(Suite::Rsa1024).then_some(if has(Suite::Rsa) {
            "RSA-2048, SHA-1, 3DES"
        } else {
            "RSA-1024, SHA-1, 3DES"
        }),
    ];
    Field::new(pick(lang, name), &[byte], Vec::from_iter(suites.into_iter().flatten()).join("; "))
}

fn piece(name: Name, data: &[u8], lang: Lang) -> Option<Vec<Field>> {
    let &[flags, offset, ref piece @ ..] = data else { return None };
    let place = match (flags & FIRST_PIECE != 0, flags & LAST_PIECE != 0) {
        (true, true) => ("the only one", "唯一一块"),
        (true, false) => ("the first", "首块"),
        (false, false) => ("a middle one", "中间块"),
        (false, true) => ("the last", "末块"),
    };
    let offset_name = match flags & (HAS_UNIT | HAS_KEY) {
        HAS_UNIT => ("offset of the OU", "OU 字段偏移"),
        HAS_KEY => ("offset of the public key", "公钥字段偏移"),
        _ => ("offset", "偏移"),
    };
    Some(vec![
        Field::new(lang.pick("piece", "数据块"), &[flags], pick(lang, place)),
        Field::new(pick(lang, offset_name), &[offset], offset.to_string()),
        named(name, piece, lang),
    ])
}

/// 8.2.3.
fn record(name: Name, data: &[u8], lang: Lang) -> Option<Vec<Field>> {
    let (encrypted, mac) = data.split_last_chunk::<RECORD_MAC_LEN>()?;
    Some(vec![named(name, encrypted, lang), named(("MAC", "MAC"), mac, lang)])
}

fn certificate(der: &[u8], lang: Lang) -> Field {
    let parts = Certificate::from_der(der).map(|certificate| {
        let (start, end) = certificate.days().into_inner();
        vec![
            Field::new(lang.pick("subject", "主体"), &[], text::printable(certificate.name())),
            Field::new(lang.pick("serial number", "序列号"), certificate.serial(), ""),
            Field::new(lang.pick("start date", "生效日期"), &[], start.to_string()),
            Field::new(lang.pick("expiry date", "失效日期"), &[], end.to_string()),
        ]
    });
    named(("certificate", "证书"), der, lang).with(parts.unwrap_or_default())
}
