//! A guided tour: each step is shown as the command that it runs, through the same parser and code.

use std::path::{Path, PathBuf};

use pboc_host::Host;
use serde_json::{Value, json};

use crate::context::Context;
use crate::report::{Exit, Failure, Result, print_line};

pub(super) const PIN: &str = "123456";

/// A number that no earlier run has taken, even if its files are gone, and paths for new files
/// with these stems and extensions.
pub(crate) fn unused<const N: usize>(
    folder: &Path,
    names: [(&str, &str); N],
) -> (String, [PathBuf; N]) {
    let millis = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis();
    let files =
        |run: u32| names.map(|(stem, extension)| folder.join(format!("{stem}-{run}.{extension}")));
    let free = (1..u32::MAX).map(files).find(|files| files.iter().all(|file| !file.exists()));
    (format!("{:012}", millis % 1_000_000_000_000), free.unwrap_or_else(|| files(0)))
}

pub(super) type Words<'a> = [&'a dyn AsRef<std::ffi::OsStr>];

pub(super) struct Tour<'a> {
    context: &'a Context,
    pub(super) steps: Vec<Value>,
}

impl<'a> Tour<'a> {
    /// Makes the home's scheme if it has none, and gives the folder for the tour's files.
    pub(super) fn begin(context: &'a Context) -> Result<(Self, PathBuf)> {
        let mut tour = Self { context, steps: Vec::new() };
        if !Host::exists(&context.home) {
            tour.step(&[&"init"])?;
        }
        let folder = context.home.join("cards");
        std::fs::create_dir_all(&folder)
            .map_err(|error| Failure::from(error).at(folder.display()))?;
        Ok((tour, folder))
    }

    pub(super) fn step(&mut self, words: &Words<'_>) -> Result<()> {
        let typed = self.typed(words);
        self.show(&format!("$ {typed}"))?;
        let report = super::run_words(self.context, words.iter().map(|word| word.as_ref()))?;
        self.show(&format!("{}\n", report.text.trim_end()))?;
        self.steps.push(json!({ "command": typed, "result": report.json }));
        match report.exit {
            Exit::Done => Ok(()),
            exit => Err(Failure::new(exit, report.problem.unwrap_or(typed))),
        }
    }

    pub(super) fn show(&self, text: &str) -> Result<()> {
        if self.context.json { Ok(()) } else { print_line(text) }
    }

    /// The command as a person would type it into a shell.
    pub(super) fn typed(&self, words: &Words<'_>) -> String {
        let home = &self.context.home;
        let home_flag: &Words<'_> =
            if home == Path::new("./pboc-home") { &[] } else { &[&"--home", home] };
        let quoted =
            home_flag.iter().chain(words).map(|word| match word.as_ref().to_string_lossy() {
                plain if plain.chars().all(|c| c.is_alphanumeric() || "-_./:".contains(c)) => {
                    plain.into()
                }
                other => format!("'{}'", other.replace('\'', r"'\''")),
            });
        std::iter::once("pboc".to_owned()).chain(quoted).collect::<Vec<_>>().join(" ")
    }
}
