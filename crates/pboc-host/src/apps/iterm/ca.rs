//! The CA (7.4): two levels of root in each suite, made on first need.
//!
//! RSA-1024 has roots of its own size, since a terminal that offers only that can check no longer
//! signature. They vouch for nothing in the other suites.

use pboc_core::Date;
use pboc_crypto::{Cipher, Hash};
use pboc_iterm::pki::{Authority, Certificate, PkiError, Request, Role, Trust};
use pboc_iterm::{Credential, Suite};

use super::Issued;
use super::register::enter_own;
use super::terminals::enter_terminal;
use crate::error::{HostError, Result, error};
use crate::keys::fresh_random;
use crate::scheme::Host;

/// For the roots and the centres' own certificates. A terminal has no clock to check them by.
const OWN_YEARS: u32 = 30;

/// Which of the two CAs signs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CaLevel {
    #[default]
    First,
    Second,
}

/// How the CA is to answer a request.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NewCertificate {
    /// A terminal's, a channel's or a PIN's.
    pub role: Role,
    /// Whose CA signs. By default that of the request's key.
    pub suite: Option<Suite>,
    /// By default the first.
    pub level: CaLevel,
    /// From 1 to 30, and by default 5.
    pub years: u32,
    /// By default SHA-256. A terminal that follows Table D.24 takes only SHA-1.
    pub rsa_hash: Hash,
    /// A terminal's number, of up to 8 digits. By default the next free one.
    pub number: Option<u32>,
}

impl NewCertificate {
    /// With every default.
    pub fn new(role: Role) -> Self {
        Self {
            role,
            suite: None,
            level: CaLevel::First,
            years: 5,
            rsa_hash: Hash::Sha256,
            number: None,
        }
    }
}

/// The two roots of one suite.
pub(super) struct Roots {
    pub(super) first: Certificate,
    pub(super) second: Certificate,
}

impl Roots {
    pub(super) fn trust(&self) -> Trust<'_> {
        Trust { root: &self.first, second: Some(&self.second) }
    }
}

/// RSA-2048 goes with 3DES, and SM2 with SM4.
pub(super) fn full_suite(cipher: Cipher) -> Suite {
    match cipher {
        Cipher::TripleDes => Suite::Rsa,
        Cipher::Sm4 => Suite::Sm2,
    }
}

impl Host {
    /// A root certificate. RSA-2048 goes with 3DES, and SM2 with SM4.
    pub fn root_certificate(&self, suite: Cipher, level: CaLevel) -> Result<Certificate> {
        self.suite_root(full_suite(suite), level)
    }

    /// A root certificate of any suite.
    pub fn suite_root(&self, suite: Suite, level: CaLevel) -> Result<Certificate> {
        Ok(self.authority(suite, level)?.certificate)
    }

    /// Signs an outside centre's request for a channel or a PIN certificate, under the root that
    /// [`Host::root_certificate`] gives for its key.
    pub fn issue_certificate(
        &self,
        request: &Request,
        role: Role,
        level: CaLevel,
        years: u32,
    ) -> Result<Certificate> {
        if !matches!(role, Role::Channel | Role::Pin) {
            return Err(error!(
                Input,
                "only channel and PIN certificates are issued on request",
                "只能为渠道证书和 PIN 加密证书提交申请"
            ));
        }
        let suite = Some(full_suite(request.key().suite()));
        let new = NewCertificate { suite, level, years, ..NewCertificate::new(role) };
        Ok(self.certify(request, &new)?.certificate)
    }

    /// Signs the request of someone else's centre or terminal (7.4.3 to 7.4.5). A terminal is entered
    /// in the books too, so that the scheme's centres serve it.
    pub fn certify(&self, request: &Request, new: &NewCertificate) -> Result<Issued> {
        if matches!(new.role, Role::Root | Role::SecondRoot) {
            return Err(error!(Input, "no CA is certified on request", "不能为 CA 提交证书申请"));
        }
        let is_terminal = new.role == Role::Terminal;
        if new.number.is_some() && !is_terminal {
            return Err(error!(Input, "only a terminal has a number", "只有终端才有编号"));
        }
        let certificate = self.sign(request, new)?;
        let terminal = self.store().write(|tx| {
            let terminal = is_terminal.then(|| enter_terminal(tx, self.now(), new.number));
            let terminal = terminal.transpose()?;
            enter_own(tx, &certificate, None, terminal).map(|()| terminal)
        })?;
        Ok(Issued { certificate, terminal, revoked: None })
    }

    pub(super) fn sign(&self, request: &Request, new: &NewCertificate) -> Result<Certificate> {
        let suite = new.suite.or(Suite::of(request.key()));
        let suite = suite.ok_or_else(|| HostError::input(&PkiError::UnsupportedKey))?;
        let Credential { certificate, key } = self.authority(suite, new.level)?;
        self.sign_as(Authority { key: &key, certificate: Some(&certificate) }, request, new)
    }

    /// From yesterday, since the scheme's day may be ahead of UTC.
    fn sign_as(
        &self,
        authority: Authority<'_>,
        request: &Request,
        &NewCertificate { role, years, rsa_hash, .. }: &NewCertificate,
    ) -> Result<Certificate> {
        let first = self.now().plus_seconds(-86_400).map(|yesterday| yesterday.date());
        let last = self.now().date().plus_years(years).filter(|_| (1..=OWN_YEARS).contains(&years));
        let (first, last) = first.zip(last).ok_or_else(|| {
            error!(
                Input,
                "a certificate lasts 1 to {OWN_YEARS} years", "证书有效期应为 1 至 {OWN_YEARS} 年"
            )
        })?;
        authority
            .issue_with(rsa_hash, request, role, first..=last, &mut fresh_random()?)
            .map_err(|why| HostError::input(&why))
    }

    pub(super) fn roots(&self, suite: Suite) -> Result<Roots> {
        let first = self.suite_root(suite, CaLevel::First)?;
        Ok(Roots { first, second: self.suite_root(suite, CaLevel::Second)? })
    }

    /// The suite whose CA may have signed a certificate. A key of 1,024 bits may be under either RSA
    /// root.
    pub(super) fn suite_over(&self, certificate: &Certificate) -> Result<Suite> {
        let is_short = Suite::of(certificate.key()) == Some(Suite::Rsa1024);
        if is_short && self.roots(Suite::Rsa1024)?.trust().has_signed(certificate) {
            return Ok(Suite::Rsa1024);
        }
        Ok(full_suite(certificate.key().suite()))
    }

    fn authority(&self, suite: Suite, level: CaLevel) -> Result<Credential> {
        let algorithm = match suite {
            Suite::Sm2 => "SM2",
            Suite::Rsa1024 => "RSA-1024",
            _ => "RSA",
        };
        let (role, title) = match level {
            CaLevel::First => (Role::Root, "root CA"),
            CaLevel::Second => (Role::SecondRoot, "second-level CA"),
        };
        self.own_credential(role, &format!("pboc {algorithm} {title}"), suite)
    }

    /// The newest that is not revoked. Of two processes that make one at once, both use the first.
    pub(super) fn own_credential(
        &self,
        role: Role,
        name: &str,
        suite: Suite,
    ) -> Result<Credential> {
        let family = if suite == Suite::Rsa1024 { "iterm1024" } else { "iterm" };
        let sql = "SELECT der, revoked FROM certificates WHERE own = ?1";
        let mut generation = 1;
        loop {
            let pair = format!("{family}.{}.{generation}.{name}", role.name());
            let own = format!("{pair}.{}", suite.cipher());
            let key = || self.key_pair(&pair, suite.cipher(), suite.rsa_bits());
            match self.store().look_up::<(Certificate, Option<Date>)>(sql, &[&own])? {
                Some((certificate, None)) => return Ok(Credential { certificate, key: key()? }),
                Some(_) => generation += 1,
                None => {
                    let key = key()?;
                    let (request, new) = (Request::new(name, key.public()), own_terms(role, suite));
                    let certificate = if role == Role::Root {
                        self.sign_as(Authority { key: &key, certificate: None }, &request, &new)?
                    } else {
                        self.sign(&request, &new)?
                    };
                    self.store()
                        .write(|tx| enter_own(tx, &certificate, Some(own.clone()), None))?;
                }
            }
        }
    }
}

/// A centre's certificates are for terminals to check, and those hash with SHA-1 (Table D.24).
fn own_terms(role: Role, suite: Suite) -> NewCertificate {
    let rsa_hash =
        if matches!(role, Role::Channel | Role::Pin) { Hash::Sha1 } else { Hash::Sha256 };
    NewCertificate { suite: Some(suite), years: OWN_YEARS, rsa_hash, ..NewCertificate::new(role) }
}
