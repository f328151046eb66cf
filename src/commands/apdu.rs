//! `pboc apdu`.

use std::io::{self, BufRead, Read};
use std::path::PathBuf;

use clap::Args;
use pboc_core::{CardLink, Hex, hex};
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
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT
    #[arg(long)]
    card: CardName,
    /// An image's next random bytes, for replaying a real card's transcript
    #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>)]
    random: Option<Bytes>,
    /// A command in hex on each line; # starts a comment, and `reset` resets [default: standard input]
    script: Option<PathBuf>,
}

enum Line {
    Reset,
    Command(Vec<u8>),
}

impl Apdu {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        // A file is checked whole before any of it runs. Standard input is a conversation.
        let lines: Box<dyn Iterator<Item = Result<Line>>> =
            match self.script.as_ref().filter(|path| path.as_os_str() != "-") {
                Some(path) => {
                    let text = pboc_io::read_text(path, MAX_SCRIPT_LEN)?;
                    let lines =
                        parse(text.lines().map(|line| Ok(line.into()))).collect::<Result<Vec<_>>>();
                    Box::new(
                        lines.map_err(|failure| failure.at(path.display()))?.into_iter().map(Ok),
                    )
                }
                None => Box::new(parse(std::iter::from_fn(|| read_line().transpose()))),
            };
        let mut card = self.open(context)?;
        card.reset()?;
        let mut responses = Vec::new();
        for line in lines {
            match line? {
                Line::Reset => drop(card.reset()?),
                Line::Command(command) if context.json => {
                    responses.push(Hex(&card.transmit(&command)?).to_string())
                }
                Line::Command(command) => print_line(Hex(&card.transmit(&command)?))?,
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

fn read_line() -> Result<Option<String>> {
    let mut line = Vec::new();
    io::stdin().lock().take(MAX_LINE_LEN as u64 + 1).read_until(b'\n', &mut line)?;
    if line.len() > MAX_LINE_LEN {
        return Err(Failure::input(tr!(
            "longer than {MAX_LINE_LEN} bytes",
            "超过 {MAX_LINE_LEN} 字节"
        )));
    }
    Ok((!line.is_empty()).then(|| String::from_utf8_lossy(&line).into()))
}

fn parse(lines: impl Iterator<Item = Result<String>>) -> impl Iterator<Item = Result<Line>> {
    (1..).zip(lines).filter_map(|(number, line)| {
        line.and_then(|line| parse_line(&line))
            .map_err(|failure| failure.at(tr!("line {number}", "第 {number} 行")))
            .transpose()
    })
}

fn parse_line(line: &str) -> Result<Option<Line>> {
    let text = line.split('#').next().unwrap_or_default();
    if text.trim().trim_start_matches('\u{FEFF}').eq_ignore_ascii_case("reset") {
        return Ok(Some(Line::Reset));
    }
    let command = hex::decode(text).map_err(|error| Failure::of(Exit::BadInput, &error))?;
    Ok((!command.is_empty()).then_some(Line::Command(command)))
}
