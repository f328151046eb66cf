//! Files of secrets that someone may give as a log by mistake. Their hex must not be printed.

use pboc_core::hex;
use pboc_proto::ecard::WalletKey;
use pboc_proto::issuer::{BankKey, PurseKey};

/// Whether the line is the start of a card image, a device file or a private key, or is a
/// credential or a master key as their files have them.
pub(super) fn is_secret(line: &str) -> bool {
    let line = line.trim();
    ["PBOCCARD", "PBOCITERM "].iter().any(|magic| line.starts_with(magic))
        || (line.starts_with("-----BEGIN ") && line.ends_with("PRIVATE KEY-----"))
        || line.strip_prefix("pboc_").is_some_and(|rest| hex::decode_array::<32>(rest).is_ok())
        || line.match_indices('=').any(|(at, _)| is_key(&line[..at], &line[at + 1..]))
}

/// `NAME = "HEX"`, also with a few digits mistyped.
fn is_key(before: &str, after: &str) -> bool {
    const QUOTES: [char; 2] = ['"', '\''];
    let Some(quoted) = after.trim_start().strip_prefix(QUOTES) else { return false };
    let value = quoted.split(QUOTES).next().unwrap_or_default();
    let mut words = before
        .trim_end()
        .trim_end_matches(QUOTES)
        .rsplit(|c: char| !c.is_ascii_alphabetic() && c != '_');
    let word = words.next().unwrap_or_default();
    let mut names = (PurseKey::ALL.iter().map(|key| key.name()))
        .chain(WalletKey::ALL.iter().map(|key| key.name()))
        .chain(BankKey::ALL.iter().map(|key| key.name()));
    names.any(|name| name.eq_ignore_ascii_case(word))
        && (30..=34).contains(&value.bytes().filter(u8::is_ascii_hexdigit).count())
}
