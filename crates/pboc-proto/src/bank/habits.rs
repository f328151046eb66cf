//! The habits of a virtual bank card, where real ones differ from one another.

use alloc::vec::Vec;

use pboc_core::hex;
use pboc_core::tlv::Tag;
use serde::{Deserialize, Deserializer, Serialize, de};

/// A profile's `[chip.bank]` table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Habits {
    /// What GET TRANSACTION PROVE gives.
    pub proof: ProofHabit,
    /// Whether fDDA's tag 9F69 comes in the last record, and not with the cryptogram.
    pub fdda_data_last: bool,
    /// The same for its signature, tag 9F4B.
    pub fdda_signature_last: bool,
    /// Whether those objects are lost with the power, so that the record cannot be read again.
    pub forgets_last_record: bool,
    /// Whether GET DATA shows a qPBOC purchase's balance before the card has paid.
    pub balance_falls_early: bool,
    /// Whether the application's records can be read only after GET PROCESSING OPTIONS.
    pub records_need_options: bool,
    /// Whether the log leaves out every purchase with electronic cash.
    pub log_omits_cash: bool,
    /// How many records each log keeps, if that is fewer than the FCI announces.
    pub logs_keep: Option<u8>,
    /// Whether the CVR counts no script commands in electronic cash and in qPBOC.
    pub cash_omits_script_count: bool,
    /// The tags that GET DATA refuses, two bytes each.
    #[serde(serialize_with = "hex::serialize", deserialize_with = "tag_pairs")]
    pub hidden: Vec<u8>,
}

/// What a card answers to GET TRANSACTION PROVE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ProofHabit {
    /// The whole answer that came with the TC, for as long as the purchase is in the log.
    #[default]
    Answer,
    /// The bare TC, of the last offline purchase only.
    Tc,
    /// The card does not know the command.
    None,
}

impl Habits {
    /// Whether GET DATA refuses this tag.
    pub fn hides(&self, tag: Tag) -> bool {
        let (pairs, _) = self.hidden.as_chunks();
        pairs.iter().any(|&pair| Tag(u16::from_be_bytes(pair).into()) == tag)
    }
}

fn tag_pairs<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    let tags: Vec<u8> = hex::deserialize(from)?;
    if !tags.len().is_multiple_of(2) {
        return Err(de::Error::custom("each tag has two bytes, as in GET DATA"));
    }
    Ok(tags)
}
