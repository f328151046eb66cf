//! Why the centre's work with a terminal stopped.

use alloc::string::String;

use pboc_core::{Explain, Lang, LinkError, Status, explained_error, say};
use pboc_proto::bank::{ResponseCode, Transaction};
use pboc_proto::issuer::{Decline, IssuerError};

use crate::Instruction;
use crate::pki::{PkiError, Role};

/// Why a centre's handshake, change or transaction stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CentreError {
    Link(LinkError),
    /// The terminal answered with this status word.
    Refused(Instruction, Status),
    Malformed(Instruction),
    /// The terminal's algorithm byte names no suite of the centre's.
    NoSuite(u8),
    Certificate(PkiError),
    /// A signature, a finished message or a record is wrong.
    Forged,
    Closed,
    TooLong,
    /// The terminal encrypted the PIN for some other centre.
    WrongPinCertificate,
    /// The card or the terminal declined. Whatever the issuer had approved is reversed.
    DeclinedByCard,
    DeclinedByIssuer {
        code: ResponseCode,
        reason: Option<Decline>,
    },
    Issuer(IssuerError),
    /// The issuer may have moved money, and the terminal has not said how it ended. The terminal's
    /// next visit, or for a load the card's, settles it.
    Unknown(Transaction),
}

impl Explain for CentreError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Link(error) => error.explain(lang),
            Self::Refused(
                Instruction::Start(_) | Instruction::CashBalance,
                Status::CONDITIONS_NOT_SATISFIED,
            ) => {
                say!(
                    lang,
                    "the terminal stopped, and its display says why: no card, a refusal by the card, or the cancel key",
                    "终端已中止，原因见其显示屏：无卡、卡片拒绝或按了取消键"
                )
            }
            Self::Refused(Instruction::VerifyServerCertificate { .. }, status) => say!(
                lang,
                "the terminal answered VERIFY SERVER CERTIFICATE with {status}: it may have another root, want another OU, or take only SHA-1 or shorter keys",
                "终端对 VERIFY SERVER CERTIFICATE 返回 {status}：其根证书或要求的 OU 可能不同，或只接受 SHA-1、更短的密钥"
            ),
            Self::Refused(instruction, status) => say!(
                lang,
                "the terminal answered {} with {status}",
                "终端对 {} 返回 {status}",
                instruction.name()
            ),
            Self::Malformed(instruction) => say!(
                lang,
                "the terminal's answer to {} is malformed",
                "终端对 {} 的应答格式有误",
                instruction.name()
            ),
            Self::NoSuite(algorithms) => say!(
                lang,
                "the centre has none of the terminal's algorithms ({algorithms:02X})",
                "处理中心不支持终端的算法（{algorithms:02X}）"
            ),
            Self::Certificate(PkiError::WrongRole(Role::Terminal)) => say!(
                lang,
                "the terminal's certificate was not issued for the role \"terminal\": it lacks the OU that the centre asks of terminals",
                "终端证书不是为“terminal”用途签发的：缺少处理中心要求的终端 OU"
            ),
            Self::Certificate(error) => {
                say!(lang, "the terminal's certificate: {}", "终端证书：{}", error.explain(lang))
            }
            Self::Forged => say!(
                lang,
                "a message failed its check, so the secure channel has ended",
                "报文校验失败，安全通道已关闭"
            ),
            Self::Closed => say!(lang, "the secure channel has ended", "安全通道已关闭"),
            Self::TooLong => {
                say!(lang, "a command takes at most 255 bytes of data", "命令数据最多 255 字节")
            }
            Self::WrongPinCertificate => say!(
                lang,
                "the terminal does not have this centre's PIN certificate",
                "终端没有本处理中心的 PIN 加密证书"
            ),
            Self::DeclinedByCard => say!(
                lang,
                "the card declined or was taken away, and no money has moved",
                "卡片拒绝交易或已被取走，资金未变动"
            ),
            Self::DeclinedByIssuer { reason: Some(reason), .. } => reason.explain(lang),
            Self::DeclinedByIssuer { code, .. } => {
                say!(lang, "the issuer declined with code {code}", "发卡方拒绝交易，应答码 {code}")
            }
            Self::Issuer(error) => error.explain(lang),
            Self::Unknown(Transaction::Load) => say!(
                lang,
                "the outcome of the load is not yet known: ask for the main account's balance with this terminal and card to settle it",
                "圈存结果尚未确定：请用此终端和卡片查询主账户余额以确认"
            ),
            Self::Unknown(_) => say!(
                lang,
                "the outcome is not yet known: the terminal's display shows it, and its next connection settles it",
                "交易结果尚未确定：结果见终端显示屏，下次联机时将自动处理"
            ),
        }
    }
}

explained_error!(CentreError);

impl From<LinkError> for CentreError {
    fn from(error: LinkError) -> Self {
        Self::Link(error)
    }
}

impl From<PkiError> for CentreError {
    fn from(error: PkiError) -> Self {
        Self::Certificate(error)
    }
}
