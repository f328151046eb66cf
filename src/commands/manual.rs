//! `pboc completions` and `pboc man`, from the same definitions as `--help`.

use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;
use serde_json::json;

use super::operator::output::make_folder;
use crate::Cli;
use crate::report::{Failure, Report, Result};

pub(super) fn completions(shell: Shell) -> Result<Report> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "pboc", &mut script);
    Ok(as_text(&script))
}

fn as_text(bytes: &[u8]) -> Report {
    let text = String::from_utf8_lossy(bytes);
    Report::new(json!({ "text": text }), text)
}

pub(super) fn man(folder: Option<&Path>) -> Result<Report> {
    let Some(folder) = folder else {
        let mut page = Vec::new();
        clap_mangen::Man::new(Cli::command()).render(&mut page)?;
        return Ok(as_text(&page));
    };
    make_folder(folder)?;
    clap_mangen::generate_to(Cli::command(), folder)
        .map_err(|error| Failure::from(error).at(folder.display()))?;
    Ok(Report::new(json!({ "folder": folder.to_string_lossy() }), ""))
}
