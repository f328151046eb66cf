//! A processing centre: one visit of a terminal, against the ledger.

use std::sync::Arc;

use pboc_core::{CardLink, Explain, Lang, Status};
use pboc_crypto::Cipher;
use pboc_iterm::pki::{Certificate, Role};
use pboc_iterm::{
    CentreError, Change, Credential, Dialect, Identity, Instruction, Order, Receipt, Session, Suite,
};
use pboc_proto::TerminalId;
use serde::{Deserialize, Serialize};

use super::OutsideCa;
use super::ca::{Roots, full_suite};
use super::changes::StoredChange;
use super::terminals::not_a_terminal;
use crate::error::{ErrorKind, HostError, Result, error};
use crate::keys::fresh_random;
use crate::names;
use crate::scheme::Host;

/// One centre of a scheme, in every suite that it has. Clones serve any number of threads.
#[derive(Clone, Debug)]
pub struct Centre {
    host: Host,
    name: String,
    identities: Arc<[Identity]>,
}

/// How a visit ended, and why unless it was approved. It serialises as the relay is told it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Visit {
    pub outcome: Ending,
    #[serde(flatten)]
    pub receipt: Receipt,
    message_en: String,
    message_zh: String,
}

/// What became of the money.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ending {
    Approved,
    /// By the cardholder, the card, the issuer or the CA. No money has moved.
    Declined,
    /// A link, a check or the ledger failed. No money has moved.
    Failed,
    Unknown,
}

impl Visit {
    pub(crate) fn new(outcome: Ending, why: &(impl Explain + ?Sized)) -> Self {
        Self {
            outcome,
            receipt: Receipt::default(),
            message_en: why.explain(Lang::En),
            message_zh: why.explain(Lang::Zh),
        }
    }
}

impl Explain for Visit {
    fn explain(&self, lang: Lang) -> String {
        pboc_core::text::printable(lang.pick(&self.message_en, &self.message_zh))
    }
}

impl From<CentreError> for Visit {
    fn from(error: CentreError) -> Self {
        let outcome = match error {
            CentreError::Unknown(_) => Ending::Unknown,
            CentreError::DeclinedByCard
            | CentreError::DeclinedByIssuer { .. }
            | CentreError::Certificate(_)
            | CentreError::Refused(Instruction::Start(_) | Instruction::CashBalance, _) => {
                Ending::Declined
            }
            _ => Ending::Failed,
        };
        Self::new(outcome, &error)
    }
}

impl From<HostError> for Visit {
    fn from(error: HostError) -> Self {
        Self::new(
            if error.kind() == ErrorKind::Storage { Ending::Failed } else { Ending::Declined },
            &error,
        )
    }
}

impl Host {
    /// What terminals encrypt PINs with, for the scheme's centre of this name.
    pub fn centre_pin_certificate(&self, name: &str, suite: Cipher) -> Result<Certificate> {
        self.suite_pin_certificate(name, full_suite(suite))
    }

    /// The same in any suite.
    pub fn suite_pin_certificate(&self, name: &str, suite: Suite) -> Result<Certificate> {
        Ok(self.own_credential(Role::Pin, &checked(name)?, suite)?.certificate)
    }
}

fn checked(name: &str) -> Result<String> {
    Some(names::text(name)?).filter(|name| (1..=64).contains(&name.chars().count())).ok_or_else(
        || {
            error!(
                Input,
                "a centre's name has 1 to 64 characters", "处理中心名称应为 1 至 64 个字符"
            )
        },
    )
}

impl Centre {
    pub const DEFAULT_NAME: &str = "pboc centre";

    /// The centre of this name. Its key pairs and certificates are made on first need.
    pub fn new(host: Host, name: &str, dialect: Dialect) -> Result<Self> {
        let name = checked(name)?;
        let identity = |suite| {
            let own = |role| host.own_credential(role, &name, suite);
            let Roots { first, second } = host.roots(suite)?;
            let mut identity = Identity::new(first, own(Role::Channel)?, own(Role::Pin)?);
            (identity.second_root, identity.dialect) = (Some(second), dialect);
            Ok(identity)
        };
        let suites = [Suite::Rsa, Suite::Sm2, Suite::Rsa1024];
        let identities = suites.into_iter().map(identity).collect::<Result<_>>()?;
        Ok(Self { host, name, identities })
    }

    /// A centre whose certificates are of an outside CA. It serves that CA's terminals, and enters
    /// each in the books at its first visit. `name` is the one that changes are queued for.
    pub fn under(
        ca: &OutsideCa,
        channels: &[Credential],
        pins: &[Credential],
        host: Host,
        name: &str,
        dialect: Dialect,
    ) -> Result<Self> {
        let identities = ca.identities(channels, pins, dialect, host.now().date())?;
        if identities.is_empty() {
            return Err(error!(
                Input,
                "a centre needs a channel certificate", "处理中心需要渠道证书"
            ));
        }
        Ok(Self { host, name: checked(name)?, identities: identities.into() })
    }

    /// The handshake, the terminal's reversals and script notices, its queued changes, and the order.
    pub fn serve(&self, order: Order, terminal: &mut dyn CardLink) -> Visit {
        self.serve_then(order, terminal, &|| ())
    }

    /// `admitted` is called once the terminal has proved who it is.
    pub(crate) fn serve_then(
        &self,
        order: Order,
        terminal: &mut dyn CardLink,
        admitted: &dyn Fn(),
    ) -> Visit {
        let mut visit = || {
            let mut session = Session::open(
                terminal,
                &self.identities,
                self.host.now().date(),
                &mut fresh_random()?,
            )?;
            let done = self.admit(&session).and_then(|id| {
                admitted();
                self.attend(&mut session, id, order)
            });
            // The terminal also ends the channel at its next reset or hello.
            let _ = session.close();
            done
        };
        let visit = visit().map_or_else(
            |ended| ended,
            |receipt| Visit { receipt, ..Visit::new(Ending::Approved, "") },
        );
        tracing::info!(centre = self.name, outcome = ?visit.outcome, cause = visit.message_en, "visit");
        visit
    }

    /// The scheme's own CA has a record of all that it signed. An outside one's word is taken (8.2.2 h).
    fn admit(&self, session: &Session<'_>) -> Result<TerminalId, Visit> {
        let own = session.certificate();
        let terminal = match self.host.registered(own)? {
            Some(known) => known.standing()?,
            None if self.host.registered(&session.identity().root)?.is_some() => {
                self.host.standing_of(own)?
            }
            None => Some(self.host.enrol(own, None)?),
        };
        Ok(terminal.ok_or_else(not_a_terminal)?)
    }

    fn attend(
        &self,
        session: &mut Session<'_>,
        id: TerminalId,
        order: Order,
    ) -> Result<Receipt, Visit> {
        let issuer = &mut self.host.clone();
        session.collect(issuer, id)?;
        for StoredChange { number, queued } in self.host.changes_for(id)? {
            if queued.centre == self.name && queued.status.is_none() {
                match self.deliver(session, &queued.change)? {
                    // It may pass, so the change waits for the next visit, with those after it.
                    Status::MEMORY_FAILURE => break,
                    status => self.host.record_change(number, status)?,
                }
            }
        }
        Ok(session.transact(order, issuer, id, self.host.now(), &mut fresh_random()?)?)
    }

    fn deliver(&self, session: &mut Session<'_>, change: &Change) -> Result<Status, Visit> {
        if let Change::Add(new) | Change::Update(new) = change {
            let identity = session.identity();
            match self.host.vouch_for_change(identity.trust(), &identity.units, new) {
                Err(error) if error.kind() == ErrorKind::Input => {
                    return Ok(Status::CONDITIONS_NOT_SATISFIED);
                }
                vouched => vouched?,
            }
        }
        match session.change(change) {
            Err(CentreError::Refused(instruction, status))
                if !matches!(instruction, Instruction::Transmit { .. }) =>
            {
                Ok(status)
            }
            done => Ok(done.map(|()| Status::OK)?),
        }
    }
}
