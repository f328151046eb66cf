//! A new PSAM image for a terminal that has one.

use std::path::Path;

use pboc_card::VirtualCard;
use pboc_host::Host;
use pboc_io::{ImageCard, SystemRandom};
use pboc_proto::TerminalId;
use pboc_terminal::personalise::{Particulars, Script};
use pboc_terminal::{Channel, Psam};

use super::issue::{load_profile, personalised, profile_failure};
use crate::context::{Context, tr};
use crate::report::{Failure, Result};

/// The purse's application in the built-in profile `psam`.
const PURSE_PSAM: &[u8] = &[0xA0, 0x00, 0x00, 0x00, 0x03, 0x86, 0x98, 0x07, 0x02];

/// The deployed schemes' PSAMs, with the names of their applications.
const SCHEME_PSAMS: [(&str, &[u8]); 3] = [
    ("t-union-psam", pboc_proto::psam::T_UNION_NAME),
    ("city-union-psam", pboc_proto::psam::CITY_UNION_NAME),
    ("etc-psam", b"ETC.PSAM"),
];

/// Gives the image every key version that the scheme now has. Its number and counters stay.
pub(crate) fn renew_psam(
    context: &Context,
    host: &Host,
    path: &Path,
    profile: Option<&str>,
) -> Result<TerminalId> {
    let mut image = ImageCard::open(path)?;
    let mut old = VirtualCard::new(image.card().clone(), SystemRandom);
    let mut parts = Vec::new();
    for (part, name) in [("psam", PURSE_PSAM)].into_iter().chain(SCHEME_PSAMS) {
        if Channel::new(&mut old).select(&pboc_proto::base::select_name(name))?.is_some() {
            parts.push(part);
        }
    }
    let mut psam = Psam::open(&mut old).map_err(|error| Failure::from(error).at(path.display()))?;
    let (terminal, enterprise) = (psam.terminal(), psam.enter_ecard().ok());
    if host.terminals()?.iter().all(|known| known.terminal != terminal) {
        return Err(Failure::input(tr!(
            "terminal {terminal} is not registered",
            "终端 {terminal} 未登记"
        )));
    }
    if enterprise.is_some() {
        parts.push("ecard-psam");
    }
    if parts.is_empty() {
        parts.push("psam");
    }
    let mut profile = load_profile(profile.unwrap_or(&parts.join("+")))?;
    if let Some(enterprise) = enterprise {
        profile = profile.with_wallet_types(host.type_codes(enterprise)?);
    }
    let mut particulars = Particulars::psam(terminal, crate::clock::now().date());
    particulars.enterprise = enterprise.unwrap_or_default();
    let script = Script::new(&profile, &particulars, &mut host.clone()).map_err(profile_failure)?;
    let mut new = personalised(context, &profile, &particulars, &script, true)?;
    new.continue_counters_of(image.card());
    image.replace(new)?;
    Ok(terminal)
}
