//! What can be wrong with a profile, or with what it is filled in from.

use alloc::string::String;

use pboc_core::{Explain, Lang, explained_error, say};
use pboc_proto::FileId;
use pboc_proto::issuer::IssuerError;

/// Why no script could be made.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProfileError {
    /// The text is not TOML, or not a profile. `line` counts from 1.
    Syntax {
        line: usize,
        message: String,
    },
    /// Only a newer version reads this `format`.
    NewerFormat(u32),
    /// Profiles of different kinds, or with the same application, cannot share a card.
    CannotCombine,
    /// A field such as `name` takes more bytes of GBK than the profile gives it.
    TextTooLong {
        field: &'static str,
        most: usize,
        found: usize,
    },
    NotGbk {
        field: &'static str,
        character: char,
    },
    /// The card has room for a serial number of this many digits only.
    NumberTooLong {
        digits: usize,
    },
    /// A file's content does not fit the file.
    DoesNotFit(FileId),
    /// A file demands secure messaging, and its DF has no maintenance key 00.
    NoMaintenanceKey(FileId),
    /// This DF has wallets, and no external key 00 to create them under.
    NoMasterKey(FileId),
    /// The files of this DF take more than 65,535 bytes.
    TooLarge(FileId),
    /// A bank card's number is its PAN.
    NotAPan(pboc_proto::bank::PanError),
    Keys(IssuerError),
}

impl Explain for ProfileError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Syntax { line, message } => {
                say!(lang, "line {line}: {message}", "第 {line} 行：{message}")
            }
            Self::NewerFormat(format) => say!(
                lang,
                "profile format {format} needs a newer pboc",
                "模板格式 {format} 需要更新版本的 pboc"
            ),
            Self::CannotCombine => say!(
                lang,
                "these profiles cannot share a card: they are of different kinds, or have an application in common",
                "这些模板不能合用一张卡：种类不同，或含有相同的应用"
            ),
            Self::TextTooLong { field, most, found } => {
                say!(
                    lang,
                    "{field} takes {found} bytes in GBK, and the card has room for {most}",
                    "{field} 的 GBK 编码有 {found} 字节，卡上只能存 {most} 字节"
                )
            }
            Self::NotGbk { field, character } => {
                say!(
                    lang,
                    "{field} has {character:?}, which GBK cannot encode",
                    "{field} 中的 {character:?} 无法用 GBK 编码"
                )
            }
            Self::NumberTooLong { digits } => say!(
                lang,
                "this card's number has at most {digits} digits",
                "此卡的卡号最多 {digits} 位"
            ),
            Self::DoesNotFit(file) => say!(
                lang,
                "file {file}: its data or records do not fit its size and structure",
                "文件 {file}：数据或记录与其大小、结构不符"
            ),
            Self::NoMaintenanceKey(file) => {
                say!(
                    lang,
                    "file {file} is protected, so its DF needs maintenance key 00",
                    "文件 {file} 受线路保护，其所在 DF 需要 00 号维护密钥"
                )
            }
            Self::NoMasterKey(df) => say!(
                lang,
                "DF {df} has wallets, so it needs external key 00",
                "DF {df} 含有钱包，需要 00 号外部认证密钥"
            ),
            Self::TooLarge(df) => {
                say!(lang, "DF {df} takes more than 65,535 bytes", "DF {df} 超过 65,535 字节")
            }
            Self::NotAPan(error) => error.explain(lang),
            Self::Keys(error) => error.explain(lang),
        }
    }
}

explained_error!(ProfileError);

impl From<IssuerError> for ProfileError {
    fn from(error: IssuerError) -> Self {
        Self::Keys(error)
    }
}
