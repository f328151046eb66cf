//! Users' text on its way into the ledger.

use pboc_core::text::{narrow, printable};

use crate::error::{Result, error};

const LONGEST_ID: usize = 64;
const LONGEST_TEXT: usize = 200;

/// An account's or a merchant's id.
pub(crate) fn id(typed: &str) -> Result<String> {
    let id: String = typed.trim().chars().map(narrow).collect();
    let allowed = |c: char| c.is_alphanumeric() || "-_.@".contains(c);
    if !(1..=LONGEST_ID).contains(&id.chars().count()) || !id.chars().all(allowed) {
        return Err(error!(
            Input,
            "an id is 1 to {LONGEST_ID} letters, digits or any of - _ . @",
            "编号应为 1 至 {LONGEST_ID} 个文字、数字或 - _ . @"
        ));
    }
    Ok(id)
}

/// A name, a reason or a note.
pub(crate) fn text(typed: &str) -> Result<String> {
    if typed.chars().nth(LONGEST_TEXT).is_some() {
        return Err(error!(
            Input,
            "a name or a note has at most {LONGEST_TEXT} characters",
            "名称或备注最多 {LONGEST_TEXT} 个字符"
        ));
    }
    Ok(printable(typed.trim()))
}

/// Text that is kept whatever it is, such as a rejected row, cut to fit.
pub(crate) fn excerpt(text: &str) -> String {
    printable(&text.chars().take(2 * LONGEST_TEXT).collect::<String>().replace('\t', " "))
}
