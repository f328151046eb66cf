//! `pboc completions` and `pboc man`, from the same definitions as `--help`.

use std::io::Write;
use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;

use super::operator::output::make_folder;
use crate::Cli;
use crate::report::{Failure, Report, Result};

pub(super) fn completions(shell: Shell) -> Result<Report> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "pboc", &mut script);
    std::io::stdout().write_all(&script)?;
    Ok(Report::printed())
}

pub(super) fn man(folder: Option<&Path>) -> Result<Report> {
    match folder {
        None => clap_mangen::Man::new(Cli::command()).render(&mut std::io::stdout())?,
        Some(folder) => {
            make_folder(folder)?;
            clap_mangen::generate_to(Cli::command(), folder)
                .map_err(|error| Failure::from(error).at(folder.display()))?;
        }
    }
    Ok(Report::printed())
}
