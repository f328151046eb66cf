//! The files of a till with no network: a line that names the kind, the version, the credential and
//! a MAC, and then a line of JSON.

use pboc_core::{Hex, hex};
use pboc_crypto::{Hash, secrets_equal};
use pboc_proto::issuer::{Fingerprint, Parcel, Reply};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{HostError, Result, error};
use crate::register::{HMAC_BLOCK, Token, fingerprint};

const VERSION: u32 = 1;
/// What an editor may put before the first line.
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Which way a till's file goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// It holds a [`Parcel`].
    ToIssuer,
    /// It holds a [`Reply`].
    ToTill,
}

/// The first line of a till's file, without its MAC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Address {
    /// Which way it goes.
    pub direction: Direction,
    /// The till's credential.
    pub credential: Fingerprint,
}

/// A file whose MAC has yet to be checked.
pub(crate) struct Envelope<'a> {
    pub(crate) address: Address,
    mac: Vec<u8>,
    json: &'a [u8],
}

impl Direction {
    /// By the first bytes of a file. `None` for any other kind of file.
    pub fn of(start: &[u8]) -> Option<Self> {
        let start = start.strip_prefix(BYTE_ORDER_MARK).unwrap_or(start);
        let mut both = [Self::ToIssuer, Self::ToTill].into_iter();
        both.find(|direction| start.starts_with(direction.word().as_bytes()))
    }

    fn word(self) -> &'static str {
        match self {
            Self::ToIssuer => "PBOCSEND",
            Self::ToTill => "PBOCREPLY",
        }
    }

    /// Neither kind of file can pass for the other. `secret` is the credential's hash, which is all
    /// that the ledger has of it.
    fn mac(self, secret: &[u8], json: &[u8]) -> Vec<u8> {
        let heading = format!("{} {VERSION}\n", self.word());
        Hash::Sha256.hmac(HMAC_BLOCK, secret, &[heading.as_bytes(), json]).to_vec()
    }

    pub(crate) fn seal(self, secret: &[u8], content: &impl Serialize) -> Result<String> {
        let json = serde_json::to_string(content)
            .map_err(|cause| error!(Storage, "{cause}", "{cause}"))?;
        let mac = self.mac(secret, json.as_bytes());
        Ok(format!("{} {VERSION} {} {}\n{json}\n", self.word(), fingerprint(secret), Hex(&mac)))
    }
}

impl Address {
    /// By the first line of a file. `None` unless it is a till's file of this version.
    pub fn of(start: &[u8]) -> Option<Self> {
        let envelope = Envelope::parse(start, Direction::of(start)?).ok()?;
        Some(envelope.address)
    }
}

impl<'a> Envelope<'a> {
    pub(crate) fn parse(file: &'a [u8], direction: Direction) -> Result<Self> {
        if Direction::of(file) != Some(direction) {
            return Err(wrong_kind(direction));
        }
        let end = file.iter().position(|&byte| byte == b'\n').ok_or_else(damaged)?;
        let (heading, json) = file.split_at(end);
        let heading = str::from_utf8(heading).map_err(|_| damaged())?;
        let words: Vec<&str> = heading.split_whitespace().take(5).collect();
        let version: u32 = words.get(1).and_then(|word| word.parse().ok()).ok_or_else(damaged)?;
        if version > VERSION {
            return Err(error!(
                Input,
                "a newer pboc wrote this file: upgrade pboc",
                "该文件由更新版本的 pboc 写入，请升级 pboc"
            ));
        }
        let ([_, _, credential, mac], VERSION) = (&words[..], version) else {
            return Err(damaged());
        };
        let credential = credential.parse().map_err(|_| damaged())?;
        let mac = hex::decode(mac).map_err(|_| damaged())?;
        // A transfer as text may have changed the ends of its lines.
        Ok(Self { address: Address { direction, credential }, mac, json: json.trim_ascii() })
    }

    pub(crate) fn open<T: DeserializeOwned>(&self, secret: &[u8]) -> Result<T> {
        if !secrets_equal(&self.address.direction.mac(secret, self.json), &self.mac) {
            return Err(damaged());
        }
        serde_json::from_slice(self.json).map_err(|cause| {
            error!(
                Input,
                "this pboc cannot read the file, and may need an upgrade: {cause}",
                "当前版本的 pboc 无法读取该文件，可能需要升级：{cause}"
            )
        })
    }
}

impl Token {
    /// The file that the till with this credential sends. It does not hold the credential.
    pub fn seal_parcel(&self, parcel: &Parcel) -> Result<String> {
        Direction::ToIssuer.seal(&self.hash(), parcel)
    }

    /// Refuses a reply that is for another till, or is not as the issuer wrote it.
    pub fn open_reply(&self, file: &[u8]) -> Result<Reply> {
        let (envelope, secret) = (Envelope::parse(file, Direction::ToTill)?, self.hash());
        if envelope.address.credential != fingerprint(&secret) {
            return Err(error!(
                Input,
                "this reply is for another till, or for another credential",
                "该回执是给其他终端或其他凭据的"
            ));
        }
        envelope.open(&secret)
    }
}

fn wrong_kind(wanted: Direction) -> HostError {
    match wanted {
        Direction::ToIssuer => error!(
            Input,
            "this is no file from `pboc clear --send`", "这不是 `pboc clear --send` 生成的文件"
        ),
        Direction::ToTill => error!(
            Input,
            "this is no file from `pboc clear --reply`", "这不是 `pboc clear --reply` 生成的文件"
        ),
    }
}

fn damaged() -> HostError {
    error!(
        Input,
        "the file has been changed or cut short, and none of it was used: make it again",
        "文件已被改动或不完整，其内容均未采用：请重新生成"
    )
}
