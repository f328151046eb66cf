//! `pboc apdu`.

use std::io::{self, BufRead, Read};
use std::path::PathBuf;

use clap::Args;
use pboc_core::{CardLink, Hex, hex, text};
use pboc_inspect::Expectation;
use pboc_io::ImageCard;
use pboc_terminal::Party;
use serde_json::json;

use crate::args::{Bytes, typed};
use crate::context::{Context, tr};
use crate::devices::{CardName, Slot};
use crate::report::{Exit, Failure, Report, Result, print_line};

const MAX_SCRIPT_LEN: usize = 16 << 20;
const MAX_LINE_LEN: usize = 4096;

#[derive(Args)]
pub(crate) struct Apdu {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    /// An image's next random bytes, for replaying a real card's transcript
    #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>)]
    random: Option<Bytes>,
    /// A command in hex on each line; # starts a comment, and `reset` resets [default: standard input]
    ///
    /// `COMMAND = ANSWER` states the answer to expect: ? is any digit, * any bytes, and | separates
    /// alternatives. If an answer differs, the script stops there and the exit status is 1.
    script: Option<PathBuf>,
}

enum Line {
    Reset,
    Command(Vec<u8>, Option<Expectation>),
}

impl Apdu {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        // A file is checked whole before any of it runs. Standard input is a conversation.
        let lines: Box<dyn Iterator<Item = Result<(usize, Line)>>> =
            match self.script.as_ref().filter(|path| path.as_os_str() != "-") {
                Some(path) => {
                    let text = pboc_io::read_text(path, MAX_SCRIPT_LEN)?;
                    let lines =
                        parse(text.lines().map(|line| Ok(line.into()))).collect::<Result<Vec<_>>>();
                    Box::new(
                        lines.map_err(|failure| failure.at(path.display()))?.into_iter().map(Ok),
                    )
                }
                None => Box::new(parse(typed_lines()?)),
            };
        let mut card = self.open(context)?;
        card.reset()?;
        let mut responses = Vec::new();
        for line in lines {
            let (number, Line::Command(command, expected)) = line? else {
                card.reset()?;
                continue;
            };
            let response = card.transmit(&command)?;
            let found = Hex(&response);
            if context.json {
                responses.push(found.to_string())
            } else {
                print_line(found)?
            }
            if let Some(expected) = expected.filter(|expected| !expected.matches(&response)) {
                let fault = tr!(
                    "line {number}: expected {expected}, but the card answered {found}",
                    "第 {number} 行：期望 {expected}，而卡片应答 {found}"
                );
                let report = Report::new(json!({ "responses": responses }), "");
                return Ok(report.failing(Failure::new(Exit::Declined, fault)));
            }
        }
        Ok(Report::new(json!({ "responses": responses }), ""))
    }

    fn open(&self, context: &Context) -> Result<Slot> {
        let Some(Bytes(random)) = &self.random else {
            return Slot::open(context, &self.card, Party::Card);
        };
        let CardName::Image(path) = &self.card else {
            return Err(Failure::input(tr!(
                "--random works on a card image only",
                "--random 只适用于卡片镜像"
            )));
        };
        let mut image = ImageCard::open(path)?;
        image.queue_random(random);
        Ok(Slot::over(context, image, Party::Card))
    }
}

/// The lines of standard input, each as soon as it has ended, in any encoding that a file may have.
fn typed_lines() -> Result<Box<dyn Iterator<Item = Result<String>>>> {
    let mut input = io::stdin().lock();
    // Only a saved file is UTF-16, so no one waits for an answer before sending the rest.
    if text::encoding(input.fill_buf()?).name().starts_with("UTF-16") {
        let mut bytes = Vec::new();
        input.take(MAX_SCRIPT_LEN as u64 + 1).read_to_end(&mut bytes)?;
        if bytes.len() > MAX_SCRIPT_LEN {
            return Err(too_long(MAX_SCRIPT_LEN));
        }
        let lines = Vec::from_iter(text::from_file(&bytes).lines().map(|line| Ok(line.into())));
        return Ok(Box::new(lines.into_iter()));
    }
    let mut lines = Lines { bytes: input.bytes(), is_after_cr: false };
    Ok(Box::new(std::iter::from_fn(move || lines.read().transpose())))
}

/// Splits at CR, LF or both.
struct Lines {
    bytes: io::Bytes<io::StdinLock<'static>>,
    is_after_cr: bool,
}

impl Lines {
    fn read(&mut self) -> Result<Option<String>> {
        let mut line = Vec::new();
        for byte in &mut self.bytes {
            let byte = byte?;
            let was_after_cr = std::mem::replace(&mut self.is_after_cr, byte == b'\r');
            match byte {
                b'\n' if was_after_cr => {}
                b'\r' | b'\n' => return Ok(Some(text::from_file(&line))),
                _ if line.len() == MAX_LINE_LEN => return Err(too_long(MAX_LINE_LEN)),
                _ => line.push(byte),
            }
        }
        Ok((!line.is_empty()).then(|| text::from_file(&line)))
    }
}

fn too_long(most: usize) -> Failure {
    Failure::input(tr!("longer than {most} bytes", "超过 {most} 字节"))
}

fn parse(
    lines: impl Iterator<Item = Result<String>>,
) -> impl Iterator<Item = Result<(usize, Line)>> {
    (1..).zip(lines).filter_map(|(number, line)| {
        line.and_then(|line| parse_line(&line))
            .map_err(|failure| failure.at(tr!("line {number}", "第 {number} 行")))
            .transpose()
            .map(|line| line.map(|line| (number, line)))
    })
}

fn parse_line(line: &str) -> Result<Option<Line>> {
    let text = line.split('#').next().unwrap_or_default();
    if text.trim().trim_start_matches('\u{FEFF}').eq_ignore_ascii_case("reset") {
        return Ok(Some(Line::Reset));
    }
    let bad = |error| Failure::of(Exit::BadInput, &error);
    let (command, expected) = text.split_once(['=', '＝']).unzip();
    let command = hex::decode(command.unwrap_or(text)).map_err(bad)?;
    let expected = expected.map(|text| text.trim_start_matches(['=', '>']).parse());
    match expected.transpose().map_err(bad)? {
        Some(_) if command.is_empty() => Err(Failure::input(tr!(
            "an expected answer goes on its command's line",
            "期望的应答应与其命令写在同一行"
        ))),
        expected => Ok((!command.is_empty()).then_some(Line::Command(command, expected))),
    }
}
