//! The text of key files, certificates and settings.

use std::path::Path;

use zeroize::Zeroizing;

use crate::error::{HostError, Result};

/// Of keys, certificates or settings, in bytes.
const LARGEST_FILE: usize = 16 << 20;

/// The text of a file that may hold a key or a password, in any encoding.
pub(crate) fn read_secret(path: &Path) -> Result<Zeroizing<String>> {
    pboc_io::read_text(path, LARGEST_FILE).map_err(|cause| HostError::input(&cause))
}

/// A TOML string, which JSON's escapes also make.
pub(crate) fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
