//! Someone else's CA (7.4, 8.1).

use pboc_core::{Date, Lang, say};
use pboc_iterm::pki::{Certificate, PkiError, Role, Trust, Units};
use pboc_iterm::{Credential, Dialect, Identity, Suite};

use crate::error::{HostError, Result, error};

/// An outside CA, which may have a root in each suite.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OutsideCa {
    /// Its roots, which are believed as they are, and the second-level CAs below them, in any order.
    pub authorities: Vec<Certificate>,
    /// The units that it gives the roles.
    pub units: Units,
}

impl OutsideCa {
    /// With the default units.
    pub fn new(authorities: Vec<Certificate>) -> Self {
        Self { authorities, units: Units::default() }
    }

    /// Each root with each second-level CA that it signed, and then alone.
    fn trusts(&self) -> Vec<Trust<'_>> {
        let with_role = |role| self.authorities.iter().filter(move |one| one.role() == Some(role));
        let mut trusts = Vec::new();
        for root in with_role(Role::Root) {
            let alone = Trust { root, second: None };
            let below = with_role(Role::SecondRoot).filter(|second| alone.has_signed(second));
            trusts.extend(below.map(|second| Trust { root, second: Some(second) }));
            trusts.push(alone);
        }
        trusts
    }

    /// A terminal holds one root and one CA below it. This is the first such pair under which all of
    /// `leaves` are valid in their roles.
    pub(super) fn trust_over(
        &self,
        leaves: &[(&Certificate, Role)],
        today: Date,
    ) -> Result<Trust<'_>> {
        let mut refusal = None;
        for trust in self.trusts() {
            if !leaves.iter().all(|(leaf, _)| trust.has_signed(leaf)) {
                continue;
            }
            match self.check(trust, leaves, today) {
                Ok(()) => return Ok(trust),
                Err(why) => refusal = Some(why),
            }
        }
        Err(refusal.unwrap_or_else(|| no_chain(leaves)))
    }

    /// The leaves, and the CAs themselves.
    fn check(&self, trust: Trust<'_>, leaves: &[(&Certificate, Role)], today: Date) -> Result<()> {
        let second = trust.second.map(|second| (second, Role::SecondRoot));
        let all =
            [(trust.root, Role::Root)].into_iter().chain(second).chain(leaves.iter().copied());
        for (certificate, role) in all {
            trust
                .check_in(&self.units, certificate, role, Some(today))
                .map_err(|why| self.explain(certificate, why))?;
        }
        Ok(())
    }

    fn explain(&self, certificate: &Certificate, why: PkiError) -> HostError {
        let wanted = match why {
            PkiError::WrongRole(Role::Terminal) => &self.units.terminal,
            PkiError::WrongRole(Role::Channel) => &self.units.channel,
            PkiError::WrongRole(Role::Pin) => &self.units.pin,
            _ => return HostError::input(&why).at(|_| certificate.name().into()),
        };
        let (name, units) = (certificate.name(), certificate.units());
        let place = |lang: Lang| {
            say!(
                lang,
                "{name} has the OUs {units:?}, and the setting asks for {wanted:?}",
                "{name} 的 OU 为 {units:?}，而设置要求 {wanted:?}"
            )
        };
        HostError::input(&why).at(place)
    }

    /// A centre's identities: each channel credential, with the PIN credential under the same root,
    /// for the terminals under each second-level CA of that root.
    pub(super) fn identities(
        &self,
        channels: &[Credential],
        pins: &[Credential],
        dialect: Dialect,
        today: Date,
    ) -> Result<Vec<Identity>> {
        let root_over = |credential: &Credential, role| {
            ensure_own_key(credential)?;
            Ok(self.trust_over(&[(&credential.certificate, role)], today)?.root)
        };
        let pin_roots: Vec<_> =
            pins.iter().map(|pin| root_over(pin, Role::Pin)).collect::<Result<_>>()?;
        let mut identities = Vec::new();
        for channel in channels {
            let root = root_over(channel, Role::Channel)?;
            let suite = |credential: &Credential| Suite::of(credential.certificate.key());
            let under_root = pins.iter().zip(&pin_roots).filter(|(_, over)| **over == root);
            let pin = under_root.min_by_key(|(pin, _)| suite(pin) != suite(channel));
            let (pin, _) = pin.ok_or_else(|| no_pin(channel))?;
            let mut seconds = Vec::new();
            for trust in self.trusts().into_iter().filter(|trust| trust.root == root) {
                // One with a second-level CA admits the root's own terminals too.
                if trust.second.is_some() || seconds.is_empty() {
                    seconds.push(trust.second.cloned());
                }
            }
            for second_root in seconds {
                let mut identity = Identity::new(root.clone(), channel.clone(), pin.clone());
                identity.second_root = second_root;
                identity.dialect = dialect;
                identity.units = self.units.clone();
                identities.push(identity);
            }
        }
        Ok(identities)
    }
}

fn ensure_own_key(Credential { certificate, key }: &Credential) -> Result<()> {
    if key.public() == *certificate.key() {
        return Ok(());
    }
    let name = certificate.name();
    Err(error!(Input, "the private key is not that of {name}", "私钥与 {name} 的证书不匹配"))
}

fn no_pin(channel: &Credential) -> HostError {
    let name = channel.certificate.name();
    error!(
        Input,
        "no PIN certificate is under the root of the channel certificate of {name}",
        "{name} 的渠道证书所属的根证书下没有 PIN 加密证书"
    )
}

fn no_chain(leaves: &[(&Certificate, Role)]) -> HostError {
    let names = leaves.iter().map(|(leaf, _)| leaf.name()).collect::<Vec<_>>().join(", ");
    let place = |lang: Lang| {
        say!(
            lang,
            "no chain of a self-signed root and at most one CA below it leads to {names}",
            "没有由自签名根证书和至多一级下级 CA 组成的证书链通向 {names}"
        )
    };
    HostError::input(&PkiError::WrongSignature).at(place)
}
