//! The reasons for a refusal. After any of them, no money has moved.

use alloc::string::String;

use pboc_core::{Date, Explain, Lang, Status, explained_error, say};
use pboc_proto::ecard::{EnterpriseId, SubApplication, Unit};
use pboc_proto::{Serial, issuer};

use crate::Party;

/// Why a card, a PSAM, the issuer or the terminal itself said no.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decline {
    /// The card does not hold the application, or the account, that was asked for.
    NoApplication,
    /// The application has no file 15, and so no serial number.
    NoSerial,
    Blocked,
    BlockedForGood,
    NotYetValid(Date),
    Expired(Date),
    /// `blocked` tells whether the terminal managed to block the application.
    Hotlisted {
        blocked: bool,
    },
    InsufficientFunds,
    OverCeiling,
    /// Call again with the PIN.
    PinNeeded,
    WrongPin {
        tries_left: u8,
    },
    PinBlocked,
    /// E-Card Pass: the card has none of the wallets that the terminal may use.
    NoWallet,
    /// The wallet counts this, and the price is in the other unit.
    WrongUnit(Unit),
    WalletLocked,
    WalletExpired(Date),
    NothingToCancel,
    /// The terminal's PSAM serves this enterprise, and not the one that was asked for.
    PsamOfAnotherEnterprise(EnterpriseId),
    /// The terminal's PSAM has no E-Card Pass application.
    PsamOfNoEnterprise,
    /// An attended terminal waits for this torn card, or for the cashier's reset.
    WaitingFor(Serial),
    /// The terminal was made without the PSAM or the issuer that this needs.
    NoPsam,
    NoIssuer,
    /// The command's data does not fit one APDU.
    TooLong,
    /// Any other status word, to the command with this INS.
    Refused {
        party: Party,
        ins: u8,
        status: Status,
    },
    Issuer(issuer::Decline),
    Bank(crate::bank::Refusal),
    /// Neither the card nor the terminal's settings say whether this wallet counts money or uses.
    UnknownUnit(SubApplication),
    /// The card lacks a file from which its type makes its keys.
    NoFactors,
    /// The card took the command that blocks it, and is not blocked.
    NotBlocked,
}

impl Decline {
    /// A name for programs, the same in every language. It is the issuer's where the issuer has one.
    pub fn code(&self) -> &'static str {
        use issuer::Decline as Issuers;
        match self {
            Self::NoApplication => "no_application",
            Self::NoSerial => "no_serial",
            Self::NoFactors => "no_factors",
            Self::NotBlocked => "not_blocked",
            Self::Blocked => "blocked",
            Self::BlockedForGood => "blocked_for_good",
            Self::NotYetValid(_) => "not_yet_valid",
            Self::Expired(_) | Self::WalletExpired(_) => Issuers::Expired.code(),
            Self::Hotlisted { .. } => Issuers::Hotlisted.code(),
            Self::InsufficientFunds => Issuers::InsufficientFunds.code(),
            Self::OverCeiling => Issuers::OverCeiling.code(),
            Self::PinNeeded => "pin_needed",
            Self::WrongPin { .. } => Issuers::WrongPin.code(),
            Self::PinBlocked => Issuers::PinBlocked.code(),
            Self::NoWallet => "no_wallet",
            Self::WrongUnit(_) => "wrong_unit",
            Self::UnknownUnit(_) => "unknown_unit",
            Self::WalletLocked => Issuers::Locked.code(),
            Self::NothingToCancel => Issuers::NothingToCancel.code(),
            Self::PsamOfAnotherEnterprise(_) | Self::PsamOfNoEnterprise => "wrong_psam",
            Self::WaitingFor(_) => "waiting_for_card",
            Self::NoPsam => "no_psam",
            Self::NoIssuer => "no_issuer",
            Self::TooLong => "too_long",
            Self::Refused { .. } | Self::Bank(_) => "refused",
            Self::Issuer(why) => why.code(),
        }
    }
    pub(crate) fn of_status(party: Party, ins: u8, status: Status) -> Self {
        let is_pin_command = matches!(ins, 0x20 | 0x5E);
        match (party, status, status.tries_left()) {
            (Party::Psam, ..) => Self::Refused { party, ins, status },
            (_, Status::INSUFFICIENT_FUNDS | Status::INSUFFICIENT_FUNDS_AT_DEBIT, _) => {
                Self::InsufficientFunds
            }
            (_, Status::WRONG_ENTERPRISE | Status::WRONG_SUB_APPLICATION, _) => Self::NoWallet,
            (_, Status::NOTHING_TO_CANCEL, _) => Self::NothingToCancel,
            (_, Status::BLOCKED_FOR_GOOD, _) => Self::BlockedForGood,
            (_, Status::AUTHENTICATION_BLOCKED, _) if is_pin_command => Self::PinBlocked,
            (.., Some(tries_left)) if is_pin_command => Self::WrongPin { tries_left },
            _ => Self::Refused { party, ins, status },
        }
    }

    /// The status word behind a [`Decline::Refused`].
    pub fn status(&self) -> Option<Status> {
        match self {
            Self::Refused { status, .. } => Some(*status),
            _ => None,
        }
    }
}

impl Explain for Decline {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::NoApplication => {
                say!(lang, "the card has no such application", "卡片上没有该应用")
            }
            Self::NoSerial => say!(
                lang,
                "the application has no file 15 to give its serial number: give --serial, or add a card type that says where it is",
                "应用中没有 15 文件，无法取得序列号：请用 --serial 给出，或添加指明其位置的卡类型"
            ),
            Self::NotBlocked => say!(lang, "the card is still not blocked", "卡片仍未锁定"),
            Self::NoFactors => say!(
                lang,
                "the card lacks a file from which its type makes its keys",
                "卡片缺少其卡类型用于分散密钥的文件"
            ),
            Self::Blocked => {
                say!(lang, "the application or the card is blocked", "应用或卡片已锁定")
            }
            Self::BlockedForGood => Status::BLOCKED_FOR_GOOD.explain(lang),
            Self::NotYetValid(start) => {
                say!(lang, "the card is not valid before {start}", "卡片在 {start} 之前未启用")
            }
            Self::Expired(expiry) => {
                say!(lang, "the card expired after {expiry}", "卡片已过期，有效期至 {expiry}")
            }
            Self::Hotlisted { blocked: true } => say!(
                lang,
                "the card is on the hotlist, and is now blocked",
                "卡片在黑名单中，现已锁定"
            ),
            Self::Hotlisted { blocked: false } => issuer::Decline::Hotlisted.explain(lang),
            Self::InsufficientFunds => say!(lang, "insufficient funds", "余额不足"),
            Self::OverCeiling => issuer::Decline::OverCeiling.explain(lang),
            Self::PinNeeded => say!(lang, "the card needs its PIN", "需要输入 PIN"),
            Self::WrongPin { tries_left } => say!(
                lang,
                "wrong PIN; tries left: {tries_left}",
                "PIN 错误，还可尝试 {tries_left} 次"
            ),
            Self::PinBlocked => say!(lang, "the PIN is blocked", "PIN 已锁定"),
            Self::NoWallet => say!(
                lang,
                "the card has no such wallet of this enterprise",
                "卡片上没有本企业的该钱包"
            ),
            Self::WrongUnit(Unit::Fen) => {
                say!(lang, "the wallet holds money, not uses", "该钱包存放金额，而不是次数")
            }
            Self::WrongUnit(Unit::Uses) => say!(
                lang,
                "the wallet counts whole uses, not money",
                "该钱包按整数次计次，而不是金额"
            ),
            Self::UnknownUnit(index) => say!(
                lang,
                "the card does not say whether wallet {index} counts money or uses: give --unit {index}=fen or --unit {index}=uses",
                "卡片未说明钱包 {index} 是计金额还是计次：请指定 --unit {index}=fen 或 --unit {index}=uses"
            ),
            Self::WalletLocked => say!(lang, "the wallet is locked", "钱包已锁定"),
            Self::WalletExpired(expiry) => {
                say!(lang, "the wallet expired after {expiry}", "钱包已过期，有效期至 {expiry}")
            }
            Self::NothingToCancel => say!(
                lang,
                "nothing to cancel: only the last purchase can be, once, in full, at its own terminal and before it expires",
                "没有可撤销的交易：只能在失效前于原终端全额撤销最后一笔消费，且只能一次"
            ),
            Self::PsamOfAnotherEnterprise(enterprise) => say!(
                lang,
                "the PSAM belongs to enterprise {enterprise}",
                "PSAM 属于企业 {enterprise}"
            ),
            Self::WaitingFor(serial) => say!(
                lang,
                "the terminal waits for torn card {serial}: present it again, or reset the terminal",
                "终端正在等待被拔出的卡片 {serial}：请重新放卡，或复位终端"
            ),
            Self::PsamOfNoEnterprise => say!(
                lang,
                "the terminal's PSAM has no E-Card Pass keys",
                "终端的 PSAM 中没有一卡通密钥"
            ),
            Self::NoPsam => say!(lang, "the terminal has no PSAM", "终端没有 PSAM"),
            Self::NoIssuer => {
                say!(lang, "the terminal has no link to the issuer", "终端未连接发卡方")
            }
            Self::TooLong => pboc_core::ApduError::TooLong.explain(lang),
            Self::Refused { party, ins, status } => say!(
                lang,
                "{} refused instruction {ins:02X}: {}",
                "{}拒绝了指令 {ins:02X}：{}",
                party.explain(lang),
                status.explain(lang)
            ),
            Self::Bank(why) => why.explain(lang),
            Self::Issuer(why) => issuer::IssuerError::Declined(*why).explain(lang),
        }
    }
}

explained_error!(Decline);
