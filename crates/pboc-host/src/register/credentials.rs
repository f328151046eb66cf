//! Who may call the server, and as what.

use std::fmt::{self, Write};
use std::str::FromStr;

use pboc_core::{DateTime, Hex, hex};
use pboc_proto::TerminalId;
use pboc_proto::ecard::EnterpriseId;
use pboc_proto::issuer::{Decline, Fingerprint};
use serde::Serialize;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::terminals;
use crate::error::{HostError, Result, error};
use crate::keys::random;
use crate::scheme::Host;
use crate::store::{Tx, from_row, stored_enum};

const PREFIX: &str = "pboc_";

stored_enum! {
    /// What a credential may do. From `Seller` on, each role may do all that those before it may.
    #[non_exhaustive]
    pub enum Role {
        /// Keeps one enterprise's employees and reads its settlement. No terminal may do that.
        Enterprise = "enterprise",
        /// Sells under its own terminal number, lets cards collect, and blocks hotlisted cards.
        Seller = "seller",
        /// Also loads and unloads, for cash or from an account.
        Terminal = "terminal",
        /// A service desk: also resets PINs, refunds, and unblocks, replaces and takes back cards.
        Desk = "desk",
        /// Acts for any terminal, reads the books and keeps the hotlist.
        Operator = "operator",
    }
}

/// A credential's secret: 256 random bits. The ledger keeps only its hash, and `Debug` hides it.
#[derive(Clone)]
pub struct Token(Zeroizing<[u8; 32]>);

impl Token {
    /// The text that follows `Bearer`.
    pub fn expose(&self) -> Zeroizing<String> {
        // Room for it all, so that growing leaves no copy behind. Writing to a string cannot fail.
        let mut text = Zeroizing::new(String::with_capacity(PREFIX.len() + 2 * self.0.len()));
        write!(text, "{PREFIX}{}", Hex(&*self.0)).ok();
        text
    }

    /// A secret this long needs neither salt nor a slow hash.
    pub(crate) fn hash(&self) -> Vec<u8> {
        Sha256::digest(&self.0[..]).to_vec()
    }
}

impl FromStr for Token {
    type Err = HostError;

    fn from_str(text: &str) -> Result<Self> {
        let secret = text.trim().strip_prefix(PREFIX).and_then(|rest| hex::decode_array(rest).ok());
        secret.map(|secret| Self(Zeroizing::new(secret))).ok_or_else(|| {
            error!(
                Input,
                "a credential is {PREFIX} and 64 hex digits",
                "凭据应为 {PREFIX} 加 64 位十六进制数"
            )
        })
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(hidden)")
    }
}

/// What the ledger knows of a credential.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Credential {
    pub id: u64,
    pub role: Role,
    /// A terminal and a desk have one.
    pub terminal: Option<TerminalId>,
    pub enterprise: Option<EnterpriseId>,
    pub issued: DateTime,
    pub revoked: Option<DateTime>,
}

const SELECT: &str = "SELECT id, role, terminal, issued, revoked, enterprise FROM credentials";

from_row!(Credential { id, role, terminal, enterprise, issued, revoked });

/// On whose behalf the host acts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Caller {
    pub(crate) role: Role,
    pub(crate) terminal: Option<TerminalId>,
    pub(crate) enterprise: Option<EnterpriseId>,
}

impl Caller {
    /// Whoever can open the home has the keys, and so is the operator.
    pub(crate) const EMBEDDED: Self =
        Self { role: Role::Operator, terminal: None, enterprise: None };

    pub(crate) fn is_operator(self) -> bool {
        self.role == Role::Operator
    }

    /// Whether it may put money on a card, or take money off one, other than by a sale or a due.
    pub(crate) fn may_load(self) -> bool {
        self.role >= Role::Terminal
    }

    pub(crate) fn acts_for(self, terminal: TerminalId) -> Result<(), Decline> {
        let allowed = self.is_operator() || self.terminal == Some(terminal);
        allowed.then_some(()).ok_or(Decline::Forbidden)
    }

    /// How the ledger names where records came from.
    pub(crate) fn source(self) -> String {
        self.terminal.map_or_else(|| "operator".into(), |terminal| format!("terminal {terminal}"))
    }
}

impl From<Credential> for Caller {
    fn from(Credential { role, terminal, enterprise, .. }: Credential) -> Self {
        Self { role, terminal, enterprise }
    }
}

/// The hash itself seals a till's files, so others know a credential by a hash of that.
pub(crate) fn fingerprint(hash: &[u8]) -> Fingerprint {
    let digest = Sha256::digest(hash);
    Fingerprint(std::array::from_fn(|index| digest[index]))
}

/// The hash of the credential with this fingerprint.
fn hash_of(tx: &mut Tx<'_>, wanted: Fingerprint) -> Result<Option<Vec<u8>>> {
    let hashes: Vec<Vec<u8>> = tx.all("SELECT hash FROM credentials", &[])?;
    Ok(hashes.into_iter().find(|hash| fingerprint(hash) == wanted))
}

/// Says whether a restore had revived it.
pub(super) fn revoke_again(tx: &mut Tx<'_>, credential: Fingerprint, at: DateTime) -> Result<bool> {
    let Some(hash) = hash_of(tx, credential)? else { return Ok(false) };
    let sql = "UPDATE credentials SET revoked = ?2 WHERE hash = ?1 AND revoked IS NULL";
    Ok(tx.execute(sql, &[&hash, &at])? > 0)
}

impl Host {
    /// Makes a credential for a registered terminal, or for an operator, who has none. Its token
    /// cannot be shown again.
    pub fn issue_credential(
        &self,
        role: Role,
        terminal: Option<TerminalId>,
    ) -> Result<(Credential, Token)> {
        if terminal.is_none() != (role == Role::Operator) || role == Role::Enterprise {
            return Err(error!(
                Input,
                "an operator's credential names no terminal, and every other names one",
                "操作员凭据不能指定终端，其他凭据必须指定终端"
            ));
        }
        self.add_credential(role, terminal, None)
    }

    /// Makes a credential for the operator of one enterprise.
    pub fn issue_enterprise_credential(
        &self,
        enterprise: EnterpriseId,
    ) -> Result<(Credential, Token)> {
        self.ensure_enterprise(enterprise)?;
        self.add_credential(Role::Enterprise, None, Some(enterprise))
    }

    fn add_credential(
        &self,
        role: Role,
        terminal: Option<TerminalId>,
        enterprise: Option<EnterpriseId>,
    ) -> Result<(Credential, Token)> {
        let (token, issued) = (Token(Zeroizing::new(random()?)), self.now());
        let id = self.store().write(|tx| {
            terminal.map(|terminal| terminals::ensure_registered(tx, terminal)).transpose()?;
            let id = tx.next_id("credentials")?;
            tx.insert(
                "credentials",
                &[
                    ("id", &id),
                    ("hash", &token.hash()),
                    ("role", &role),
                    ("terminal", &terminal),
                    ("enterprise", &enterprise),
                    ("issued", &issued),
                ],
            )?;
            Ok(id)
        })?;
        Ok((
            Credential { id: id.unsigned_abs(), role, terminal, enterprise, issued, revoked: None },
            token,
        ))
    }

    /// Every server refuses the credential from its next request on.
    pub fn revoke_credential(&self, id: u64) -> Result<()> {
        let sql = "UPDATE credentials SET revoked = COALESCE(revoked, ?2) WHERE id = ?1";
        match self.store().write(|tx| tx.execute(sql, &[&id, &self.now()]))? {
            0 => Err(error!(Input, "there is no credential {id}", "没有编号为 {id} 的凭据")),
            _ => Ok(()),
        }
    }

    pub fn credentials(&self) -> Result<Vec<Credential>> {
        self.store().read(|tx| tx.all(&format!("{SELECT} ORDER BY id"), &[]))
    }

    /// The credential with this fingerprint, revoked or not, and its hash.
    pub(crate) fn credential_named(
        &self,
        name: Fingerprint,
    ) -> Result<Option<(Credential, Vec<u8>)>> {
        self.store().read(|tx| {
            let Some(hash) = hash_of(tx, name)? else { return Ok(None) };
            let credential = tx.one(&format!("{SELECT} WHERE hash = ?1"), &[&hash])?;
            Ok(credential.map(|credential| (credential, hash)))
        })
    }

    /// The credential with this hash, unless it has been revoked.
    pub(crate) fn authenticate(&self, hash: &Vec<u8>) -> Result<Option<Credential>> {
        self.store().look_up(&format!("{SELECT} WHERE hash = ?1 AND revoked IS NULL"), &[hash])
    }
}
