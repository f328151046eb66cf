//! The reference of a task that was given none, kept until the clerk has seen how it ended.
//!
//! So the same command, soon after a tear or a kill, finishes that task and begins no other.

use std::path::PathBuf;
use std::time::SystemTime;

use pboc_proto::Serial;
use pboc_terminal::RETRY_WINDOW;
use serde::Serialize;
use serde_json::json;

use super::fresh_reference;
use crate::commands::operator::save;
use crate::context::Context;
use crate::report::{Exit, Report, Result};

const LONGEST_FILE: usize = 4096;

/// A file in the home, with the task's terms on its first line and the reference on its second. The
/// journal's lock guards it.
pub(super) struct Unfinished(PathBuf);

impl Unfinished {
    pub(super) fn of(context: &Context, command: &str, serial: Serial) -> Self {
        Self(context.home.join(format!("{command}-{serial}.unfinished")))
    }

    /// The given one, or else that of a recent run with the same terms, or else a new one.
    pub(super) fn reference(&self, given: Option<&str>, terms: &impl Serialize) -> Result<String> {
        if let Some(given) = given {
            return Ok(given.into());
        }
        let terms = json!(terms).to_string();
        let reference = self.recent(&terms).unwrap_or_else(fresh_reference);
        save(&self.0, true, |file| writeln!(file, "{terms}\n{reference}"))?;
        Ok(reference)
    }

    fn recent(&self, terms: &str) -> Option<String> {
        let written = self.0.metadata().and_then(|file| file.modified()).ok()?;
        if SystemTime::now().duration_since(written).is_ok_and(|age| age > RETRY_WINDOW) {
            return None;
        }
        let text = pboc_io::read_text(&self.0, LONGEST_FILE).ok()?;
        Some(text.strip_prefix(terms)?.trim().into())
    }

    /// A refusal ends the task too. A fault leaves it to be finished.
    pub(super) fn end_unless_cut_short(self, result: Result<Report>) -> Result<Report> {
        let exit = result.as_ref().map_or_else(|failure| failure.exit, |report| report.exit);
        if exit != Exit::Fault {
            // A file that stays only makes the same command, soon after, show this result again.
            let _ = std::fs::remove_file(&self.0);
        }
        result
    }
}
