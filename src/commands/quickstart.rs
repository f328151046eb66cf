//! `pboc quickstart`: the life of a card, through the same parser and code as the single commands.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::Parser;
use pboc_host::Host;
use serde_json::{Value, json};

use crate::Cli;
use crate::context::{Context, tr};
use crate::report::{Exit, Failure, Report, Result, print_line};

const PIN: &str = "123456";

pub(super) fn run(context: &Context) -> Result<Report> {
    let mut tour = Tour { context, steps: Vec::new() };
    if !Host::exists(&context.home) {
        tour.step(&[&"init"])?;
    }
    let folder = context.home.join("cards");
    std::fs::create_dir_all(&folder).map_err(|error| Failure::from(error).at(folder.display()))?;
    let (number, card, sam) = unused(&folder);

    tour.step(&[
        &"card",
        &"issue",
        &"purse",
        &"--number",
        &format!("3104{number}"),
        &"--pin",
        &PIN,
        &"--name",
        &"测试卡",
        &"--out",
        &card,
    ])?;
    tour.step(&[&"card", &"issue", &"psam", &"--number", &number, &"--out", &sam])?;
    tour.step(&[&"load", &"100", &"--card", &card, &"--pin", &PIN])?;
    tour.step(&[&"pay", &"12.50", &"--card", &card, &"--sam", &sam])?;
    tour.step(&[&"balance", &"--card", &card])?;
    tour.step(&[&"clear"])?;
    tour.step(&[&"audit"])?;

    let next = tour.typed(&[&"pay", &"3", &"--card", &card, &"--trace", &"-"]);
    let json = json!({ "card": card.to_string_lossy(), "sam": sam.to_string_lossy(), "steps": tour.steps });
    Ok(Report::new(
        json,
        tr!(
            "The files are yours to keep. Next, watch a payment on the wire:\n  {next}",
            "这些文件可以继续使用。接下来可以观察一笔支付的报文:\n  {next}"
        ),
    ))
}

/// A number that no earlier run has taken, even if its files are gone, and names for the new files.
fn unused(folder: &Path) -> (String, PathBuf, PathBuf) {
    let millis = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis();
    let files = |run: u32| {
        (folder.join(format!("purse-{run}.card")), folder.join(format!("psam-{run}.card")))
    };
    let (card, sam) = (1..u32::MAX)
        .map(files)
        .find(|(card, sam)| !card.exists() && !sam.exists())
        .unwrap_or_else(|| files(0));
    (format!("{:012}", millis % 1_000_000_000_000), card, sam)
}

type Words<'a> = [&'a dyn AsRef<std::ffi::OsStr>];

struct Tour<'a> {
    context: &'a Context,
    steps: Vec<Value>,
}

impl Tour<'_> {
    fn step(&mut self, words: &Words<'_>) -> Result<()> {
        let typed = self.typed(words);
        self.show(&format!("$ {typed}"))?;
        let arguments = std::iter::once("pboc".into())
            .chain(words.iter().map(|word| OsString::from(word.as_ref())));
        let report = Cli::try_parse_from(arguments)
            .map_err(|error| Failure::input(error.to_string()))?
            .command
            .run(self.context)?;
        self.show(&format!("{}\n", report.text.trim_end()))?;
        self.steps.push(json!({ "command": typed, "result": report.json }));
        match report.exit {
            Exit::Done => Ok(()),
            exit => Err(Failure::new(exit, report.problem.unwrap_or(typed))),
        }
    }

    fn show(&self, text: &str) -> Result<()> {
        if self.context.json { Ok(()) } else { print_line(text) }
    }

    /// The command as a person would type it into a shell.
    fn typed(&self, words: &Words<'_>) -> String {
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
