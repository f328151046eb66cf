//! The register: what the CA has issued, what outside CAs gave the terminals, and what is revoked.

use pboc_core::{Date, Hex};
use pboc_iterm::pki::{Certificate, Role};
use pboc_proto::TerminalId;

use crate::error::{Result, error};
use crate::scheme::Host;
use crate::store::{Tx, column, from_row};

const OWN: &str = "certificates";
const OUTSIDE: &str = "outside_certificates";

column!(Certificate, Blob, |certificate| certificate.der(), |der| Self::from_der(der).ok());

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

impl Issued {
    /// Gives its terminal, unless it is revoked.
    pub(super) fn standing(&self) -> Result<Option<TerminalId>> {
        let name = self.certificate.name();
        match self.revoked {
            None => Ok(self.terminal),
            Some(day) => Err(error!(
                Input,
                "the certificate of {name} was revoked on {day}", "{name} 的证书已于 {day} 吊销"
            )),
        }
    }
}

fn select(table: &str, condition: &str) -> String {
    format!("SELECT der AS certificate, terminal, revoked FROM {table} {condition} ORDER BY id")
}

impl Host {
    /// The CA's own, oldest first, and then those that outside CAs gave the terminals.
    pub fn certificates(&self) -> Result<Vec<Issued>> {
        self.store().read(|tx| {
            let own: Vec<Issued> = tx.all(&select(OWN, ""), &[])?;
            Ok([own, tx.all(&select(OUTSIDE, ""), &[])?].concat())
        })
    }

    /// For good. Centres refuse a revoked terminal at once. A centre whose own certificate is revoked
    /// gets a new key pair when it next starts.
    ///
    /// An outside CA's certificate also goes by its fingerprint, since another may share its serial
    /// number.
    pub fn revoke_certificate(&self, serial: &[u8]) -> Result<Certificate> {
        let (given, today) = (serial.to_vec(), self.now().date());
        self.store().write(|tx| {
            let own: Vec<Issued> = tx.all(&select(OWN, "WHERE serial = ?1"), &[&given])?;
            let (table, condition) = if own.is_empty() {
                (OUTSIDE, "WHERE (serial = ?1 OR fingerprint = ?1)")
            } else {
                (OWN, "WHERE serial = ?1")
            };
            let certificate = only_one(tx.all(&select(table, condition), &[&given])?, serial)?;
            if matches!(certificate.role(), Some(Role::Root | Role::SecondRoot)) {
                return Err(error!(Input, "a root cannot be revoked", "根证书不能吊销"));
            }
            let sql = format!("UPDATE {table} SET revoked = ?2 {condition} AND revoked IS NULL");
            tx.execute(&sql, &[&given, &today]).map(|_| certificate)
        })
    }

    /// The row of this very certificate, of whichever CA.
    pub(super) fn registered(&self, certificate: &Certificate) -> Result<Option<Issued>> {
        self.store().glance(|tx| find(tx, certificate))
    }

    /// The terminal that a certificate is for, if it is in the register and not revoked.
    pub(super) fn standing_of(&self, certificate: &Certificate) -> Result<Option<TerminalId>> {
        let name = certificate.name();
        let issued = self.registered(certificate)?.ok_or_else(|| {
            error!(
                Input,
                "the certificate of {name} is not in the CA's register",
                "{name} 的证书不在 CA 的登记册中"
            )
        })?;
        issued.standing()
    }

    /// The newest certificate of an internet terminal.
    pub(super) fn certificate_of(&self, terminal: TerminalId) -> Result<Certificate> {
        for table in [OWN, OUTSIDE] {
            let sql = select(table, "WHERE terminal = ?1");
            let mut all: Vec<Issued> = self.store().read(|tx| tx.all(&sql, &[&terminal]))?;
            if let Some(newest) = all.pop() {
                return Ok(newest.certificate);
            }
        }
        Err(error!(Input, "there is no internet terminal {terminal}", "没有互联网终端 {terminal}"))
    }
}

fn only_one(mut found: Vec<Issued>, serial: &[u8]) -> Result<Certificate> {
    let serial = Hex(serial);
    if found.len() > 1 {
        let describe = |Issued { certificate, .. }: &Issued| {
            format!("{} ({})", Hex(&certificate.fingerprint()), certificate.name())
        };
        let all = found.iter().map(describe).collect::<Vec<_>>().join(", ");
        return Err(error!(
            Input,
            "several certificates have the serial number {serial}, so give a fingerprint: {all}",
            "多张证书的序列号都是 {serial}，请改用指纹：{all}"
        ));
    }
    found.pop().map(|issued| issued.certificate).ok_or_else(|| {
        error!(
            Input,
            "no certificate has the serial number {serial}", "没有序列号为 {serial} 的证书"
        )
    })
}

pub(super) fn find(tx: &mut Tx<'_>, certificate: &Certificate) -> Result<Option<Issued>> {
    let (serial, fingerprint) = (certificate.serial().to_vec(), certificate.fingerprint());
    let own: Option<Issued> = tx.one(&select(OWN, "WHERE serial = ?1"), &[&serial])?;
    match own {
        // Another CA may have chosen the same serial number.
        Some(own) if own.certificate.fingerprint() == fingerprint => Ok(Some(own)),
        _ => tx.one(&select(OUTSIDE, "WHERE fingerprint = ?1"), &[&fingerprint]),
    }
}

/// The terminal of an outside certificate that this one renews.
pub(super) fn renewed_by(tx: &mut Tx<'_>, new: &Certificate) -> Result<Option<TerminalId>> {
    let namesakes: Vec<Issued> =
        tx.all(&select(OUTSIDE, "WHERE name = ?1"), &[&new.name().to_owned()])?;
    let earlier = namesakes.into_iter().find(|old| old.certificate.has_holder_of(new));
    Ok(earlier.and_then(|old| old.terminal))
}

/// `own` names the key pair of a certificate that is the scheme's own.
pub(super) fn enter_own(
    tx: &mut Tx<'_>,
    certificate: &Certificate,
    own: Option<String>,
    terminal: Option<TerminalId>,
) -> Result<()> {
    let (id, serial) = (tx.next_id(OWN)?, certificate.serial().to_vec());
    tx.insert_then(
        OWN,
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

pub(super) fn enter_outside(
    tx: &mut Tx<'_>,
    certificate: &Certificate,
    terminal: TerminalId,
) -> Result<()> {
    let id = tx.next_id(OUTSIDE)?;
    tx.insert(
        OUTSIDE,
        &[
            ("id", &id),
            ("fingerprint", &certificate.fingerprint()),
            ("serial", &certificate.serial().to_vec()),
            ("name", &certificate.name().to_owned()),
            ("terminal", &terminal),
            ("der", certificate),
        ],
    )
}
