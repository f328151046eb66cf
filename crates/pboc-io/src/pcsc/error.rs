//! What goes wrong with PC/SC, and the remedy on each system.

use pboc_core::{Explain, Lang, LinkError, explained_error, say};

use super::ffi::LIBRARY;

/// Why PC/SC did not reach a card.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PcscError {
    NoLibrary,
    NoService,
    /// The service's policy refuses this user.
    Forbidden,
    NoReader,
    /// No reader's name holds the wanted text, or several do.
    #[non_exhaustive]
    NoSuchReader {
        wanted: String,
        readers: Vec<String>,
    },
    NoCard,
    /// The card left, fell silent, or was reset by another program.
    NoAnswer,
    /// Another program has the card to itself.
    InUse,
    /// Any other return code.
    Other(u32),
}

impl PcscError {
    /// The codes are the same in every implementation (PC/SC part 5).
    pub(super) fn from_code(code: u32) -> Self {
        match code {
            0x8010_001D | 0x8010_001E => Self::NoService,
            0x8010_006A => Self::Forbidden,
            0x8010_0009 | 0x8010_0017 | 0x8010_002E => Self::NoReader,
            0x8010_000C => Self::NoCard,
            0x8010_0016 | 0x8010_0066..=0x8010_0069 => Self::NoAnswer,
            0x8010_000B => Self::InUse,
            _ => Self::Other(code),
        }
    }
}

impl From<PcscError> for LinkError {
    fn from(error: PcscError) -> Self {
        match error {
            PcscError::NoCard => Self::NoCard,
            PcscError::NoAnswer => Self::NoAnswer,
            error => Self::device(&error),
        }
    }
}

impl Explain for PcscError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::NoLibrary if cfg!(any(windows, target_os = "macos")) => say!(
                lang,
                "the PC/SC library {LIBRARY} cannot be loaded: repair the system's smart card support",
                "无法加载 PC/SC 库 {LIBRARY}，请修复系统的智能卡组件"
            ),
            Self::NoLibrary => say!(
                lang,
                "the PC/SC library {LIBRARY} is missing: install pcscd (Debian, Ubuntu) or pcsc-lite",
                "缺少 PC/SC 库 {LIBRARY}，请安装 pcscd（Debian、Ubuntu）或 pcsc-lite"
            ),
            Self::NoService if cfg!(any(windows, target_os = "macos")) => say!(
                lang,
                "the smart card service is not running: plug a reader in, which starts it",
                "智能卡服务未运行，接上读卡器即可启动"
            ),
            Self::NoService => say!(
                lang,
                "the PC/SC daemon is not running: start it with `systemctl start pcscd`",
                "PC/SC 服务未运行，请用 `systemctl start pcscd` 启动"
            ),
            Self::Forbidden => say!(
                lang,
                "the PC/SC service refuses this user: allow it in polkit, or log in at the console",
                "PC/SC 服务拒绝了当前用户，请在 polkit 中授权，或在本机登录"
            ),
            Self::NoReader => say!(
                lang,
                "no PC/SC reader is connected: plug one in, and install its driver (usually libccid)",
                "没有 PC/SC 读卡器，请接上读卡器并安装驱动（通常是 libccid）"
            ),
            Self::NoSuchReader { wanted, readers } => say!(
                lang,
                "{wanted:?} does not pick out one PC/SC reader: choose from {readers:?}",
                "{wanted:?} 不能确定唯一的 PC/SC 读卡器，请从 {readers:?} 中选择"
            ),
            Self::NoCard => LinkError::NoCard.explain(lang),
            Self::NoAnswer => LinkError::NoAnswer.explain(lang),
            Self::InUse => say!(
                lang,
                "another program is using the card: close it and try again",
                "卡片正被其他程序占用，请关闭该程序后重试"
            ),
            Self::Other(code) => {
                say!(lang, "PC/SC failed with code {code:08X}", "PC/SC 出错，错误码 {code:08X}")
            }
        }
    }
}

explained_error!(PcscError);
