//! The CA (7.4): two levels of root in each suite, made on first need, and all that they have signed.

use pboc_core::{Date, Hex};
use pboc_crypto::Cipher;
use pboc_iterm::Credential;
use pboc_iterm::pki::{Authority, Certificate, Request, Role};
use pboc_proto::TerminalId;

use crate::error::{HostError, Result, error};
use crate::keys::fresh_random;
use crate::scheme::Host;
use crate::store::{Tx, column, from_row};

const RSA_BITS: usize = 2048;
/// For the roots and the centres' own certificates. A terminal has no clock to check them by.
const OWN_YEARS: u32 = 30;

column!(Certificate, Blob, |certificate| certificate.der(), |der| Self::from_der(der).ok());

/// Which of the two CAs signs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CaLevel {
    #[default]
    First,
    Second,
}

/// A certificate in the CA's register.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Issued {
    pub certificate: Certificate,
    /// An internet terminal's number in the books.
    pub terminal: Option<TerminalId>,
    pub revoked: Option<Date>,
}

from_row!(Issued { certificate, terminal, revoked });

impl Host {
    /// A root certificate. RSA goes with 3DES, and SM2 with SM4.
    pub fn root_certificate(&self, suite: Cipher, level: CaLevel) -> Result<Certificate> {
        Ok(self.authority(suite, level)?.certificate)
    }

    /// Signs an outside centre's request for a channel or a PIN certificate, in the request's suite.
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
        let certificate = self.sign(request, role, level, years)?;
        self.store().write(|tx| register(tx, &certificate, None, None))?;
        Ok(certificate)
    }

    /// Oldest first.
    pub fn certificates(&self) -> Result<Vec<Issued>> {
        let sql = "SELECT der AS certificate, terminal, revoked FROM certificates ORDER BY id";
        self.store().read(|tx| tx.all(sql, &[]))
    }

    /// For good. Centres refuse a revoked terminal at once. A centre whose own certificate is revoked
    /// gets a new key pair when it next starts.
    pub fn revoke_certificate(&self, serial: &[u8]) -> Result<Certificate> {
        let (serial, shown) = (serial.to_vec(), Hex(serial));
        self.store().write(|tx| {
            let found = tx
                .one::<Certificate>("SELECT der FROM certificates WHERE serial = ?1", &[&serial])?;
            let certificate = found.ok_or_else(|| {
                error!(
                    Input,
                    "no certificate has the serial number {shown}", "没有序列号为 {shown} 的证书"
                )
            })?;
            if matches!(certificate.role(), Some(Role::Root | Role::SecondRoot)) {
                return Err(error!(Input, "a root cannot be revoked", "根证书不能吊销"));
            }
            let sql = "UPDATE certificates SET revoked = ?2 WHERE serial = ?1 AND revoked IS NULL";
            tx.execute(sql, &[&serial, &self.now().date()]).map(|_| certificate)
        })
    }

    pub(super) fn sign(
        &self,
        request: &Request,
        role: Role,
        level: CaLevel,
        years: u32,
    ) -> Result<Certificate> {
        let Credential { certificate, key } = self.authority(request.key().suite(), level)?;
        self.sign_as(Authority { key: &key, certificate: Some(&certificate) }, request, role, years)
    }

    /// From yesterday, since the scheme's day may be ahead of UTC.
    fn sign_as(
        &self,
        authority: Authority<'_>,
        request: &Request,
        role: Role,
        years: u32,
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
            .issue(request, role, first..=last, &mut fresh_random()?)
            .map_err(|why| HostError::input(&why))
    }

    fn authority(&self, suite: Cipher, level: CaLevel) -> Result<Credential> {
        let algorithm = if suite == Cipher::Sm4 { "SM2" } else { "RSA" };
        match level {
            CaLevel::First => {
                self.own_credential(Role::Root, &format!("pboc {algorithm} root CA"), suite)
            }
            CaLevel::Second => self.own_credential(
                Role::SecondRoot,
                &format!("pboc {algorithm} second-level CA"),
                suite,
            ),
        }
    }

    /// The newest that is not revoked. Of two processes that make one at once, both use the first.
    pub(super) fn own_credential(
        &self,
        role: Role,
        name: &str,
        suite: Cipher,
    ) -> Result<Credential> {
        let mut generation = 1;
        loop {
            let pair = format!("iterm.{}.{generation}.{name}", role.name());
            let (own, sql) =
                (format!("{pair}.{suite}"), "SELECT der, revoked FROM certificates WHERE own = ?1");
            let key = || self.key_pair(&pair, suite, RSA_BITS);
            match self.store().look_up::<(Certificate, Option<Date>)>(sql, &[&own])? {
                Some((certificate, None)) => return Ok(Credential { certificate, key: key()? }),
                Some(_) => generation += 1,
                None => {
                    let key = key()?;
                    let request = Request::new(name, key.public());
                    let certificate = match role {
                        Role::Root => self.sign_as(
                            Authority { key: &key, certificate: None },
                            &request,
                            role,
                            OWN_YEARS,
                        ),
                        _ => self.sign(&request, role, CaLevel::First, OWN_YEARS),
                    }?;
                    self.store().write(|tx| register(tx, &certificate, Some(own.clone()), None))?;
                }
            }
        }
    }
}

pub(super) fn register(
    tx: &mut Tx<'_>,
    certificate: &Certificate,
    own: Option<String>,
    terminal: Option<TerminalId>,
) -> Result<()> {
    let (id, serial) = (tx.next_id("certificates")?, certificate.serial().to_vec());
    tx.insert_then(
        "certificates",
        &[
            ("id", &id),
            ("serial", &serial),
            ("own", &own),
            ("terminal", &terminal),
            ("der", certificate),
        ],
        "ON CONFLICT (own) DO NOTHING",
    )
    .map(drop)
}
