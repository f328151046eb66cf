//! Why a certificate, a request or a key is refused.

use alloc::string::String;

use pboc_core::{Explain, Lang, explained_error, say};

use super::{ExtensionId, MAX_CERTIFICATE_LEN, Role};

/// Why a certificate, a request or a key cannot be read, issued or trusted.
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
    /// Its key usage, or that of a CA above it, does not allow this role.
    WrongUsage(Role),
    /// The root allows no CA below it.
    PathTooLong,
    /// It, or a CA above it, has a critical extension that is not understood.
    UnknownExtension(ExtensionId),
    /// The file holds no private key.
    NotKey,
    /// The private key is under a password.
    Encrypted,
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
                "the signature is wrong, is another CA's, or is neither SM2's nor PKCS #1 v1.5 with SHA-1, SHA-256, SHA-384 or SHA-512",
                "签名有误、来自其他 CA，或既非 SM2 签名，也非使用 SHA-1、SHA-256、SHA-384、SHA-512 的 PKCS #1 v1.5 签名"
            ),
            Self::WrongRole(role) => say!(
                lang,
                "the certificate was not issued for the role \"{}\"",
                "该证书不是为“{}”用途签发的",
                role.name()
            ),
            Self::WrongUsage(role) => {
                let (usage, role) = (usage_for(*role), role.name());
                say!(
                    lang,
                    "the role \"{role}\" needs the key usage {usage}, which the certificate does not allow",
                    "“{role}”用途需要密钥用法 {usage}，而证书不允许"
                )
            }
            Self::PathTooLong => say!(
                lang,
                "the root's path length allows no CA below it",
                "根证书的路径长度不允许下级 CA"
            ),
            Self::UnknownExtension(id) => say!(
                lang,
                "the certificate or its CA has an unknown critical extension, {id}",
                "证书或其 CA 含有无法识别的关键扩展 {id}"
            ),
            Self::NotKey => say!(
                lang,
                "not a private key in PKCS #8, PKCS #1 or SEC 1, as PEM or DER",
                "不是 PEM 或 DER 格式的 PKCS #8、PKCS #1 或 SEC 1 私钥"
            ),
            Self::Encrypted => say!(
                lang,
                "the private key is under a password: take it out with `openssl pkey` or `openssl pkcs12 -nodes`",
                "私钥有口令保护：请先用 `openssl pkey` 或 `openssl pkcs12 -nodes` 导出"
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

/// As RFC 5280, 4.2.1.3 and 4.2.1.12 name them.
fn usage_for(role: Role) -> &'static str {
    match role {
        Role::Root | Role::SecondRoot => "keyCertSign",
        Role::Terminal => "digitalSignature (clientAuth)",
        Role::Channel => "keyEncipherment (serverAuth)",
        Role::Pin => "dataEncipherment / keyEncipherment (serverAuth)",
    }
}

explained_error!(PkiError);
