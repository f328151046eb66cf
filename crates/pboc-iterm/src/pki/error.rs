//! Why a certificate or a request is refused.

use alloc::string::String;

use pboc_core::{Explain, Lang, explained_error, say};

use super::{MAX_CERTIFICATE_LEN, Role};

/// Why a certificate or a request cannot be read, issued or trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PkiError {
    NotCertificate,
    NotRequest,
    TooLong,
    UnsupportedKey,
    /// There is no common name of 1 to 64 characters.
    NoName,
    WrongSignature,
    /// It is not valid in this role.
    WrongRole(Role),
    WrongSuite,
    Expired,
}

impl Explain for PkiError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::NotCertificate => say!(
                lang,
                "not an X.509 certificate in PEM or DER",
                "不是 PEM 或 DER 格式的 X.509 证书"
            ),
            Self::NotRequest => say!(
                lang,
                "not a PKCS #10 certificate request in PEM or DER",
                "不是 PEM 或 DER 格式的 PKCS #10 证书请求"
            ),
            Self::TooLong => say!(
                lang,
                "a certificate takes at most {MAX_CERTIFICATE_LEN} bytes",
                "证书最多 {MAX_CERTIFICATE_LEN} 字节"
            ),
            Self::UnsupportedKey => say!(
                lang,
                "the key must be SM2, or RSA of 1,024 to 4,096 bits",
                "密钥应为 SM2，或 1024 至 4096 位的 RSA"
            ),
            Self::NoName => say!(
                lang,
                "the subject needs a common name (CN) of 1 to 64 characters",
                "主体需要 1 至 64 个字符的通用名（CN）"
            ),
            Self::WrongSignature => say!(
                lang,
                "the signature is wrong, is another CA's, or uses none of SHA-1, SHA-256 and SM3",
                "签名有误、来自其他 CA，或未使用 SHA-1、SHA-256、SM3"
            ),
            Self::WrongRole(role) => say!(
                lang,
                "the certificate was not issued for the role \"{}\"",
                "该证书不是为“{}”用途签发的",
                role.name()
            ),
            Self::WrongSuite => say!(
                lang,
                "the certificate's key is of another suite",
                "证书的密钥属于另一算法体系"
            ),
            Self::Expired => say!(
                lang,
                "the certificate has expired, or is not yet valid",
                "证书已过期或尚未生效"
            ),
        }
    }
}

explained_error!(PkiError);
