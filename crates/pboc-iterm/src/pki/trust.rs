//! Whether to believe a certificate (RFC 5280, 6.1), under a CA of one or two levels.

use alloc::string::String;

use pboc_core::Date;
use serde::{Deserialize, Serialize};

use super::{Body, Certificate, PkiError, Role};

/// The organisational unit (OU) that a certificate's subject must have in each role. The subject may
/// have others too. An empty one asks for a subject that has none.
///
/// By default each is its role's [name](Role::name). Where two roles share a unit, only key usage
/// keeps a certificate of one from serving as the other.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Units {
    /// Of a terminal's certificate.
    pub terminal: String,
    /// Of a centre's channel certificate.
    pub channel: String,
    /// Of a centre's PIN certificate.
    pub pin: String,
}

impl Default for Units {
    fn default() -> Self {
        Self {
            terminal: Role::Terminal.name().into(),
            channel: Role::Channel.name().into(),
            pin: Role::Pin.name().into(),
        }
    }
}

impl Units {
    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
    }

    fn admit(&self, body: &Body, role: Role) -> bool {
        let unit = match role {
            Role::Root | Role::SecondRoot => return body.authority_role() == Some(role),
            Role::Terminal => &self.terminal,
            Role::Channel => &self.channel,
            Role::Pin => &self.pin,
        };
        let has_unit =
            if unit.is_empty() { body.units.is_empty() } else { body.units.contains(unit) };
        has_unit && body.authority_role().is_none()
    }
}

/// The roots that a party believes. The second counts only while the first vouches for it.
#[derive(Clone, Copy, Debug)]
pub struct Trust<'a> {
    pub root: &'a Certificate,
    pub second: Option<&'a Certificate>,
}

impl<'a> Trust<'a> {
    /// Checks the role, the chain and its extensions, and with `today` the dates along it. A terminal
    /// has no clock. The role is told by the default [`Units`].
    pub fn check(
        self,
        certificate: &Certificate,
        role: Role,
        today: Option<Date>,
    ) -> Result<(), PkiError> {
        self.check_in(&Units::default(), certificate, role, today)
    }

    /// As [`Trust::check`], under a CA whose roles have these units.
    pub fn check_in(
        self,
        units: &Units,
        certificate: &Certificate,
        role: Role,
        today: Option<Date>,
    ) -> Result<(), PkiError> {
        self.check_body(units, &certificate.body, &certificate.signature, role, today)
    }

    /// Whether one of these CAs signed the certificate. That alone is no reason to believe it.
    pub fn has_signed(self, certificate: &Certificate) -> bool {
        let Certificate { body, signature, .. } = certificate;
        body.is_signed_by(self.root, signature) || self.second_over(body, signature).is_some()
    }

    pub(crate) fn check_body(
        self,
        units: &Units,
        body: &Body,
        signature: &[u8],
        role: Role,
        today: Option<Date>,
    ) -> Result<(), PkiError> {
        if !units.admit(body, role) {
            return Err(PkiError::WrongRole(role));
        }
        if !body.is_signed_by(self.root, signature) {
            let second = self.second_over(body, signature).ok_or(PkiError::WrongSignature)?;
            self.check_in(units, second, Role::SecondRoot, today)?;
        }
        let root = &self.root.body;
        root.extensions.allow(Role::Root)?;
        if role == Role::SecondRoot && root.extensions.levels_below == Some(0) {
            return Err(PkiError::PathTooLong);
        }
        body.extensions.allow(role)?;
        let is_current = |body: &Body| today.is_none_or(|today| body.days.contains(&today));
        if is_current(body) && is_current(root) { Ok(()) } else { Err(PkiError::Expired) }
    }

    /// The second-level CA, if it signed `body`. There is no third level.
    fn second_over(self, body: &Body, signature: &[u8]) -> Option<&'a Certificate> {
        let second = self.second?;
        (body.authority_role().is_none() && body.is_signed_by(second, signature)).then_some(second)
    }
}
