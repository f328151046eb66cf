//! Issuing internet terminals, and their numbers in the books.

use pboc_core::{CardLink, DateTime, bcd};
use pboc_crypto::Hash;
use pboc_iterm::pki::{Certificate, Role, Trust, Units};
use pboc_iterm::{CentreError, Suite, TerminalData};
use pboc_proto::TerminalId;

use super::register::{self, enter_own};
use super::{CaLevel, Centre, NewCertificate, OutsideCa};
use crate::error::{ErrorKind, HostError, Result, error};
use crate::register::terminals;
use crate::scheme::Host;
use crate::store::Tx;

/// In the books, an internet terminal's number is this and then its own 8 digits.
const FIRST_ID: u64 = 9800_0000_0000;
const MOST_NUMBER: u32 = 99_999_999;

/// What a terminal is personalised with.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NewIterm {
    pub suite: Suite,
    /// Up to 8 digits. By default the next free one.
    pub number: Option<u32>,
    /// Up to 8 digits.
    pub institution: u32,
    /// One for each centre that it is to work with. By default that of the scheme's own.
    pub pin_certificates: Vec<Certificate>,
    pub level: CaLevel,
    pub years: u32,
    /// What an RSA CA signs the terminal's certificate with. By default SHA-256.
    pub rsa_hash: Hash,
}

impl NewIterm {
    pub fn new(suite: Suite) -> Self {
        Self {
            suite,
            number: None,
            institution: 0,
            pin_certificates: Vec::new(),
            level: CaLevel::First,
            years: 10,
            rsa_hash: Hash::Sha256,
        }
    }

    /// Table 2.
    fn terminal_data(&self, id: TerminalId) -> Result<TerminalData> {
        let data = format!("{:08}0000000{:08}", self.institution, number_of(id));
        data.parse().map_err(|why| HostError::input(&why))
    }

    /// Table A.1.
    fn check_pin_certificates(&self) -> Result<()> {
        match &self.pin_certificates[..] {
            [first, second] if first.name() == second.name() => Err(error!(
                Input,
                "two PIN certificates need different common names",
                "两张 PIN 加密证书的通用名必须不同"
            )),
            [_, _, _, ..] => Err(error!(
                Input,
                "a terminal holds two PIN certificates at most", "终端最多保存两张 PIN 加密证书"
            )),
            _ => Ok(()),
        }
    }
}

impl From<CentreError> for HostError {
    fn from(error: CentreError) -> Self {
        Self::new(ErrorKind::Storage, |lang| pboc_core::Explain::explain(&error, lang))
    }
}

impl Host {
    /// Personalises a blank terminal (7.3), enters it in the books, and gives its number there.
    ///
    /// An RSA-1024 terminal goes under the RSA-2048 root if its PIN certificates are under that one.
    pub fn issue_iterm(&self, terminal: &mut dyn CardLink, new: &NewIterm) -> Result<TerminalId> {
        new.check_pin_certificates()?;
        let mut pins = new.pin_certificates.clone();
        if pins.is_empty() {
            pins.push(self.suite_pin_certificate(Centre::DEFAULT_NAME, new.suite)?);
        }
        let is_under_long_root =
            new.suite == Suite::Rsa1024 && self.suite_over(&pins[0])? == Suite::Rsa;
        let suite = if is_under_long_root { Suite::Rsa } else { new.suite };
        let roots = self.roots(suite)?;
        for pin in &pins {
            self.vouch_for(roots.trust(), &Units::default(), pin, Role::Pin)?;
        }
        let others = with_roots(roots.trust(), &pins);
        let terms = NewCertificate {
            suite: Some(suite),
            level: new.level,
            years: new.years,
            rsa_hash: new.rsa_hash,
            ..NewCertificate::new(Role::Terminal)
        };

        let id = self.store().write(|tx| enter_terminal(tx, self.now(), new.number))?;
        let mut issue = || {
            let (data, certify) =
                (new.terminal_data(id)?, |request: &_| self.sign(request, &terms));
            let certificate = pboc_iterm::personalise(terminal, data, new.suite, &others, certify)?;
            self.store().write(|tx| enter_own(tx, &certificate, None, Some(id)))
        };
        issue().map(|()| id).inspect_err(|_| drop(self.unregister_terminal(id)))
    }

    /// As [`Host::issue_iterm`], for a terminal that already has the key which `ca` has certified in
    /// `own`. Of `new`, only the number, the institution and the PIN certificates count.
    ///
    /// The terminal's data is the common name of `own`, if that has the form of Table 2.
    pub fn issue_iterm_under(
        &self,
        ca: &OutsideCa,
        own: &Certificate,
        terminal: &mut dyn CardLink,
        new: &NewIterm,
    ) -> Result<TerminalId> {
        new.check_pin_certificates()?;
        if new.pin_certificates.is_empty() {
            return Err(error!(
                Input,
                "a terminal under an outside CA needs a PIN certificate of that CA",
                "外部 CA 下的终端需要该 CA 签发的 PIN 加密证书"
            ));
        }
        let mut leaves = vec![(own, Role::Terminal)];
        leaves.extend(new.pin_certificates.iter().map(|pin| (pin, Role::Pin)));
        let trust = ca.trust_over(&leaves, self.now().date())?;
        for (certificate, role) in leaves {
            self.vouch_for(trust, &ca.units, certificate, role)?;
        }

        let id = self.enrol(own, new.number)?;
        let data = own.name().parse().or_else(|_| new.terminal_data(id))?;
        let others = with_roots(trust, &new.pin_certificates);
        pboc_iterm::personalise_certified(terminal, data, &others, own)?;
        Ok(id)
    }

    /// The terminal of a certificate that has passed its checks. One that is new to the register is
    /// entered. A renewal keeps the terminal, so that a reversal from before it finds its original.
    pub(super) fn enrol(&self, own: &Certificate, number: Option<u32>) -> Result<TerminalId> {
        self.store().write(|tx| {
            let id = match register::find(tx, own)? {
                Some(known) => known.standing()?.ok_or_else(not_a_terminal)?,
                None => {
                    let id = match register::renewed_by(tx, own)? {
                        Some(id) => id,
                        None => enter_terminal(tx, self.now(), number)?,
                    };
                    register::enter_outside(tx, own, id)?;
                    id
                }
            };
            if number.is_some_and(|number| number != number_of(id)) {
                let name = own.name();
                return Err(error!(
                    Input,
                    "{name} is already terminal {id}", "{name} 已是终端 {id}"
                ));
            }
            Ok(id)
        })
    }
}

pub(super) fn not_a_terminal() -> HostError {
    error!(
        Input,
        "the terminal's certificate was not issued for the role \"terminal\"",
        "终端证书不是为“terminal”用途签发的"
    )
}

/// What a terminal is given, in the order in which it can check them.
fn with_roots(trust: Trust<'_>, pins: &[Certificate]) -> Vec<Certificate> {
    [trust.root].into_iter().chain(trust.second).chain(pins).cloned().collect()
}

/// Enters an internet terminal in the books, by default with the next free number.
pub(super) fn enter_terminal(
    tx: &mut Tx<'_>,
    now: DateTime,
    number: Option<u32>,
) -> Result<TerminalId> {
    let sql = "SELECT MAX(id) FROM terminals WHERE id BETWEEN ?1 AND ?2";
    let highest: Option<Option<TerminalId>> = tx.one(sql, &[&id_of(0)?, &id_of(MOST_NUMBER)?])?;
    let next = highest.flatten().map_or(0, number_of) + 1;
    let id = id_of(number.unwrap_or(next))?;
    terminals::enter(tx, now, id).map(|()| id)
}

/// The number in the books of the internet terminal whose own is `number`.
fn id_of(number: u32) -> Result<TerminalId> {
    let id = bcd::encode(FIRST_ID + u64::from(number)).filter(|_| number <= MOST_NUMBER);
    id.map(TerminalId).ok_or_else(|| {
        error!(
            Input,
            "an internet terminal's number has 8 digits at most", "互联网终端编号最多 8 位"
        )
    })
}

fn number_of(id: TerminalId) -> u32 {
    bcd::decode(&id.0[2..]).unwrap_or(0) as u32
}
